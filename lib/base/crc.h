/* SPDX-License-Identifier: MIT */
/* The CRC-32 of gzip. It is here so that the library needs no other. The command shares it. */
#ifndef TXM_CRC_H
#define TXM_CRC_H

#include <stddef.h>
#include <stdint.h>

/* Goes on from the @crc of the bytes before, which is 0 for none. */
__attribute__((__visibility__("hidden")))
uint32_t txm_crc32(uint32_t crc, const void *bytes, size_t length);

#endif
