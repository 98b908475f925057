/* SPDX-License-Identifier: GPL-2.0 */
/* The part of the kernel's list interface that the core uses. A stale link crashes. */
#ifndef NATIVE_LIST_H
#define NATIVE_LIST_H

#include <stdbool.h>
#include <stddef.h>

#define container_of(ptr, type, member)	((type *)((char *)(ptr) - offsetof(type, member)))

struct list_head {
	struct list_head *next, *prev;
};

static inline void INIT_LIST_HEAD(struct list_head *head)
{
	*head = (struct list_head){ head, head };
}

static inline bool list_empty(const struct list_head *head)
{
	return head->next == head;
}

static inline void list_add(struct list_head *link, struct list_head *after)
{
	*link = (struct list_head){ after->next, after };
	link->next->prev = link;
	after->next = link;
}

static inline void list_add_tail(struct list_head *link, struct list_head *head)
{
	list_add(link, head->prev);
}

static inline void list_del(struct list_head *link)
{
	link->prev->next = link->next;
	link->next->prev = link->prev;
	*link = (struct list_head){};
}

static inline void list_del_init(struct list_head *link)
{
	list_del(link);
	INIT_LIST_HEAD(link);
}

#define list_entry			container_of
#define list_first_entry(head, type, member)	list_entry((head)->next, type, member)

/* Through an integer, as the head is no entry, and UBSan would say so. */
#define list_beside(pos, link, member) \
	((typeof(pos))((unsigned long)(link) - offsetof(typeof(*(pos)), member)))

#define list_for_each_entry(pos, head, member)				\
	for ((pos) = list_beside(pos, (head)->next, member);		\
	     (pos) != list_beside(pos, head, member);			\
	     (pos) = list_beside(pos, (pos)->member.next, member))

#define list_for_each_entry_reverse(pos, head, member)			\
	for ((pos) = list_beside(pos, (head)->prev, member);		\
	     (pos) != list_beside(pos, head, member);			\
	     (pos) = list_beside(pos, (pos)->member.prev, member))

#define list_for_each_entry_safe(pos, after, head, member)		\
	for ((pos) = list_beside(pos, (head)->next, member);		\
	     (pos) != list_beside(pos, head, member) &&			\
	     ((after) = list_beside(pos, (pos)->member.next, member));	\
	     (pos) = (after))

#endif
