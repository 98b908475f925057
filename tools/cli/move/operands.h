/* SPDX-License-Identifier: MIT */
/* REGION [CONTAINER] [FILE], of export and import. */
#ifndef MOVE_OPERANDS_H
#define MOVE_OPERANDS_H

#include "../data/request.h"

/* As begin_request(). Without a container, request.name is NULL. Returns the file, or NULL. */
const char *begin_move(char **operands, int oflag);

#endif
