/* SPDX-License-Identifier: MIT */
/* The one call of zlib that the command uses, over Python's own, so that pip needs no library. */
#ifndef ZLIB_H
#define ZLIB_H

/* A call that is missing here would otherwise show only when the module is loaded. */
#pragma GCC diagnostic error "-Wimplicit-function-declaration"

unsigned long crc32(unsigned long crc, const unsigned char *bytes, unsigned int length);

#endif
