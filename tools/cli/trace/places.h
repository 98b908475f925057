/* SPDX-License-Identifier: MIT */
/* Saying what the hot offsets of a report are part of. */
#ifndef PLACES_H
#define PLACES_H

#include "../output.h"

/* Adds a place to each of @rows, by its "region" and "offset". What is not known is null. */
void places_describe(json_t *rows);
/* For a table, which has no column for a key's length: ends the keys that were cut with dots. */
void places_mark_cuts(json_t *rows);

#endif
