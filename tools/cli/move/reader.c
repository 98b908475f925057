// SPDX-License-Identifier: MIT
/* Cutting a stream into JSON objects. */
#include <stdarg.h>

#include "reader.h"

#define NOT_UTF8	0xff	/* stands for what is no letter of UTF-16 */

__attribute__((format(printf, 2, 3)))
static int report(struct reader *reader, const char *format, ...)
{
	va_list args;

	va_start(args, format);
	vsnprintf(reader->error, sizeof(reader->error), format, args);
	va_end(args);
	return -1;
}

/* Returns whether it has that many bytes at hand. */
static bool fill(struct reader *reader, size_t wanted)
{
	size_t got;

	while (reader->end - reader->next < wanted) {
		reader->end -= reader->next;
		memmove(reader->bytes, reader->bytes + reader->next, reader->end);
		reader->next = 0;
		got = reader->has_ended ? 0 : reader->read(reader->bytes + reader->end,
							   READ_SIZE - reader->end);
		reader->end += got;
		reader->has_ended = !got;
		if (!got)
			return false;
	}
	return true;
}

/* JSON starts with ASCII, so UTF-16 shows by a zero even without a byte-order mark. */
static int find_encoding(struct reader *reader)
{
	const unsigned char *at = reader->bytes;

	reader->encoding = UTF_8;
	if (!fill(reader, 4) && reader->end < 2)
		return 0;
	if (reader->end >= 4 && (!memcmp(at, "\xff\xfe\0", 4) || !memcmp(at, "\0\0\xfe\xff", 4)))
		return report(reader, "it is UTF-32; save the file as UTF-8");
	if (!memcmp(at, "\xff\xfe", 2) || (at[0] && !at[1]))
		reader->encoding = UTF_16LE;
	else if (!memcmp(at, "\xfe\xff", 2) || (!at[0] && at[1]))
		reader->encoding = UTF_16BE;
	return 0;
}

/* A lone byte at the end counts as half of a pair. */
static uint32_t take_unit(struct reader *reader)
{
	const bool is_big = reader->encoding == UTF_16BE;
	const unsigned char *at;

	if (!fill(reader, 2)) {
		reader->next = reader->end;
		return 0xd800;
	}
	at = reader->bytes + reader->next;
	reader->next += 2;
	return (uint32_t)at[!is_big] << 8 | at[is_big];
}

static int take_converted(struct reader *reader)
{
	uint32_t letter;

	if (reader->next_pending == reader->end_pending) {
		if (!fill(reader, 1))
			return EOF;
		letter = take_unit(reader);
		if (is_surrogate(letter)) {
			letter = join_surrogates(letter, take_unit(reader));
			if (!letter)
				return NOT_UTF8;
		}
		reader->next_pending = 0;
		reader->end_pending = write_letter(reader->pending, letter);
	}
	return (unsigned char)reader->pending[reader->next_pending++];
}

/* The next byte of the stream as UTF-8, or EOF. A line ends with LF, CRLF or CR. */
static inline int take_byte(struct reader *reader)
{
	int byte = EOF;

	if (reader->encoding != UTF_8)
		byte = take_converted(reader);
	else if (reader->next < reader->end || fill(reader, 1))
		byte = reader->bytes[reader->next++];
	reader->line_ends += byte == '\r' || (byte == '\n' && !reader->after_return);
	reader->after_return = byte == '\r';
	return byte;
}

/* Files that were joined have a byte-order mark in the middle too. */
static int take_mark(struct reader *reader)
{
	int byte;

	do {
		reader->line = reader->line_ends + 1;
		byte = take_byte(reader);
	} while (is_space(byte) ||
		 (byte == 0xef && take_byte(reader) == 0xbb && take_byte(reader) == 0xbf));
	return byte;
}

/* Where gather() stands. */
struct nesting {
	size_t depth;
	bool in_string, after_backslash;
	char last;		/* outside strings, and no white space */
};

/* Whether the object goes on. It stops at a slip that would have it take in the lines after. */
static bool goes_on(struct nesting *at, char byte)
{
	if (at->in_string) {
		at->in_string = at->after_backslash || byte != '"';
		at->after_backslash = !at->after_backslash && byte == '\\';
		return (unsigned char)byte >= ' ';
	}
	if (is_space(byte))
		return true;
	if (byte == '{' && at->last != ':' && at->last != ',' && at->last != '[')
		return false;
	at->depth += byte == '{' || byte == '[';
	at->depth -= byte == '}' || byte == ']';
	at->in_string = byte == '"';
	at->last = byte;
	return at->depth;
}

/* Follows an opening brace. Returns false if the object is too long. */
static bool gather(struct reader *reader)
{
	struct nesting nesting = { .depth = 1, .last = '{' };
	char piece[1024] = "{";
	size_t length = 1;
	bool more = true;

	reader->object.bytes.length = 0;
	while (more) {
		const int byte = take_byte(reader);

		if (byte != EOF)
			piece[length++] = (char)byte;
		more = byte != EOF && goes_on(&nesting, (char)byte);
		if (more && length < sizeof(piece))
			continue;
		append(&reader->object, piece, length);
		length = 0;
		if (reader->object.bytes.length > MAX_OBJECT)
			return false;
	}
	return true;
}

static int report_syntax(struct reader *reader, const char *error)
{
	const struct bytes *text = &reader->object.bytes;
	const char *at, *start = text->data;
	uint64_t line = reader->line;

	if (error == text->data + text->length)
		return report(reader, "it is not JSON: the input ends inside this object");
	if (!strncmp(error, "NaN", 3) || !strncmp(error, "Infinity", 8))
		return report(reader, "JSON has no NaN or Infinity; for a float, write %s",
			      "\"nan\", \"inf\" or \"-inf\" with the quotes");
	for (at = start; at < error; at++) {
		line += *at == '\r' || (*at == '\n' && at[-1] != '\r');
		start = *at == '\r' || *at == '\n' ? at + 1 : start;
	}
	if (line == reader->line)
		return report(reader, "it is not JSON: it goes wrong at byte %td of the object",
			      error - start + 1);
	return report(reader, "the object that starts here is not JSON: %s %td of line %" PRIu64,
		      "it goes wrong at byte", error - start + 1, line);
}

static int take_object(struct reader *reader)
{
	const char *error;

	if (!gather(reader))
		return report(reader, "the object is longer than %d MiB", MAX_OBJECT >> 20);
	error = find_json_error(&reader->object.bytes);
	if (error)
		return report_syntax(reader, error);
	if (is_text(&reader->object.bytes))
		return 1;
	return report(reader, reader->encoding == UTF_8 ? "it is not UTF-8; save the file as that" :
							  "it has half of a surrogate pair");
}

static int report_mark(struct reader *reader, int byte)
{
	const char *wanted = reader->in_array == AFTER_ELEMENT ? "a comma or ']'" :
			     "an object such as {\"key\":\"a\",\"value\":1}";

	if (byte == EOF)
		return report(reader, "the input ends inside an array");
	if (byte > ' ' && byte < 0x7f)
		return report(reader, "expected %s, not '%c'", wanted, byte);
	return report(reader, "expected %s, not the byte 0x%02x", wanted, byte);
}

int read_object(struct reader *reader)
{
	reader->line = reader->line_ends + 1;
	if (!reader->encoding && find_encoding(reader))
		return -1;
	for (;;) {
		const int byte = take_mark(reader);

		if (byte == EOF && reader->in_array == OUTSIDE)
			return 0;
		if (byte == '{' && reader->in_array != AFTER_ELEMENT)
			break;
		if (byte == '[' && reader->in_array == OUTSIDE) {
			reader->in_array = AT_START;
		} else if (byte == ',' && reader->in_array == AFTER_ELEMENT) {
			reader->in_array = AFTER_COMMA;
		} else if (byte == ']' &&
			   (reader->in_array == AT_START || reader->in_array == AFTER_ELEMENT)) {
			reader->in_array = OUTSIDE;
			reader->element = 0;
		} else {
			reader->element = 0;
			return report_mark(reader, byte);
		}
	}
	if (reader->in_array != OUTSIDE) {
		reader->in_array = AFTER_ELEMENT;
		reader->element++;
	}
	return take_object(reader);
}
