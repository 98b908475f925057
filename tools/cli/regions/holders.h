/* SPDX-License-Identifier: MIT */
/* The lists of regions that hold memory and may be forgotten. Each returns an exit status. */
#ifndef HOLDERS_H
#define HOLDERS_H

/* Both take the whole mount if it is the module's. NULL stands for the default places. */
int list_nameless(const char *directory);
int list_orphaned(const char *directory);

#endif
