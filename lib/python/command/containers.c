// SPDX-License-Identifier: MIT
/* JSON's arrays and objects, as list and dict. A dict keeps its order, as Jansson's objects do. */
#include "adapter.h"

/* A call that ends in _new takes over its caller's reference, even if it fails. */
static int releasing(json_t *value, int result)
{
	json_decref(value);
	return result;
}

json_t *json_array(void)
{
	return allocated(PyList_New(0));
}

size_t json_array_size(const json_t *array)
{
	return json_is_array(array) ? PyList_Size(python(array)) : 0;
}

json_t *json_array_get(const json_t *array, size_t index)
{
	return index < json_array_size(array) ? PyList_GetItem(python(array), index) : NULL;
}

int json_array_insert(json_t *array, size_t index, json_t *value)
{
	if (!json_is_array(array) || !value || index > json_array_size(array))
		return -1;
	return succeeded(PyList_Insert(array, index, value));
}

int json_array_insert_new(json_t *array, size_t index, json_t *value)
{
	return releasing(value, json_array_insert(array, index, value));
}

int json_array_append(json_t *array, json_t *value)
{
	return json_array_insert(array, json_array_size(array), value);
}

int json_array_append_new(json_t *array, json_t *value)
{
	return releasing(value, json_array_append(array, value));
}

int json_array_extend(json_t *array, json_t *other)
{
	if (!json_is_array(array) || !json_is_array(other))
		return -1;
	return succeeded(PyList_SetSlice(array, PY_SSIZE_T_MAX, PY_SSIZE_T_MAX, other));
}

int json_array_remove(json_t *array, size_t index)
{
	if (index >= json_array_size(array))
		return -1;
	return succeeded(PyList_SetSlice(array, index, index + 1, NULL));
}

int json_array_clear(json_t *array)
{
	if (!json_is_array(array))
		return -1;
	return succeeded(PyList_SetSlice(array, 0, PY_SSIZE_T_MAX, NULL));
}

json_t *json_object(void)
{
	return allocated(PyDict_New());
}

size_t json_object_size(const json_t *object)
{
	return json_is_object(object) ? PyDict_Size(python(object)) : 0;
}

json_t *json_object_get(const json_t *object, const char *key)
{
	json_t *name = json_string(key), *value = NULL;

	if (name && json_is_object(object))
		value = PyDict_GetItem(python(object), name);
	json_decref(name);
	return value;
}

int json_object_set(json_t *object, const char *key, json_t *value)
{
	json_t *name = json_string(key);

	if (!name || !json_is_object(object) || !value)
		return releasing(name, -1);
	return releasing(name, succeeded(PyDict_SetItem(object, name, value)));
}

int json_object_set_new(json_t *object, const char *key, json_t *value)
{
	return releasing(value, json_object_set(object, key, value));
}

int json_object_update(json_t *object, json_t *other)
{
	if (!json_is_object(object) || !json_is_object(other))
		return -1;
	return succeeded(PyDict_Update(object, other));
}

int json_object_update_new(json_t *object, json_t *other)
{
	return releasing(other, json_object_update(object, other));
}

int json_object_del(json_t *object, const char *key)
{
	return json_object_get(object, key) ? succeeded(PyDict_DelItemString(object, key)) : -1;
}

int json_object_clear(json_t *object)
{
	if (!json_is_object(object))
		return -1;
	PyDict_Clear(object);
	return 0;
}

bool next_member(const json_t *object, ssize_t *position, const char **key, json_t **value)
{
	PyObject *name = NULL;
	const bool found = json_is_object(object) &&
			   PyDict_Next(python(object), position, &name, value);

	*key = json_string_value(name);
	return found;
}

/* Python's own comparison would take true, 1 and 1.0 for the same. */
int json_equal(const json_t *a, const json_t *b)
{
	const char *key;
	json_t *value;
	size_t i;

	if (!a || !b || Py_TYPE(python(a)) != Py_TYPE(python(b)))
		return false;
	if (json_is_array(a)) {
		json_array_foreach(a, i, value)
			if (!json_equal(value, json_array_get(b, i)))
				return false;
		return json_array_size(a) == json_array_size(b);
	}
	if (json_is_object(a)) {
		json_object_foreach(a, key, value)
			if (!json_equal(value, json_object_get(b, key)))
				return false;
		return json_object_size(a) == json_object_size(b);
	}
	return PyObject_RichCompareBool(python(a), python(b), Py_EQ) == 1;
}

json_t *json_deep_copy(const json_t *value)
{
	json_t *copy, *each;
	const char *key;
	size_t i;

	if (json_is_array(value)) {
		copy = json_array();
		json_array_foreach(value, i, each)
			json_array_append_new(copy, json_deep_copy(each));
		return copy;
	}
	if (json_is_object(value)) {
		copy = json_object();
		json_object_foreach(value, key, each)
			json_object_set_new(copy, key, json_deep_copy(each));
		return copy;
	}
	return json_incref(python(value));
}
