/* SPDX-License-Identifier: MIT */
/* How the options and a container's types decide what keys and values mean. */
#ifndef OPERANDS_H
#define OPERANDS_H

#include "request.h"

/* --escaped, --number and --bytes */
extern const struct cli_option escape_options[], number_options[], bytes_options[];
extern bool as_number, as_bytes;

/* Each keeps what was given until the types are known. Without @text, it is the standard input. */
void take_key(const char *text);
void take_value(const char *text);

/* For a body that has found request.root: fills in request.types. */
void find_types(struct txm_tx *tx);
/* After that, each fills in request.key or request.value, or returns REFUSED. */
int encode_key(void);
int encode_sought_key(void);
int encode_value(void);

/* The forms in which keys, and values or a queue's items, are shown. */
uint32_t key_form(void);
uint32_t item_form(void);
/* The same with regard to --number, and to the @item of a cache. */
uint32_t value_form(const struct bytes *stored, const struct txm_item *item);

#endif
