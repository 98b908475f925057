/* SPDX-License-Identifier: MIT */
/* Whether the pieces of each blob follow one another to its end. Each returns as in line.h. */
#ifndef PIECES_H
#define PIECES_H

#include "line.h"

/* False for the later pieces of a blob, which count as one entry with the first. */
bool starts_entry(const struct line *line);
/* Takes the entries of a pass, of any container. The second follows the last of them. */
const char *follow_pieces(const struct any_entry *entry);
const char *end_pieces(void);

#endif
