/* SPDX-License-Identifier: GPL-2.0 */
/* The harness, and fixtures that repeat a case for each shape of region. */
#ifndef SUPPORT_SHAPES_H
#define SUPPORT_SHAPES_H

#include "bodies.h"
#include "harness.h"

/* A fixture whose cases get a fresh self->region, made with these options. */
#define REGION_FIXTURE(name, ...)						\
	FIXTURE(name) { struct txm_region *region; };				\
	FIXTURE_SETUP(name) { self->region = patient_region(TXM_CONFIG(__VA_ARGS__)); }	\
	FIXTURE_TEARDOWN(name) { txm_close(self->region); }

#define SHAPE(name, label, nr_units, mode)	\
	MODULE_VARIANT(name, label);		\
	FIXTURE_VARIANT_ADD(name, label) { nr_units, TXM_DISPATCH_##mode }

/*
 * The same for each SHAPE() that follows, where page n belongs to unit n % units. The embedded
 * engine has one shape.
 */
#define SHAPED_FIXTURE(name, ...)						\
	FIXTURE_VARIANT(name) { uint32_t units, dispatch; };			\
	REGION_FIXTURE(name, .units = variant->units, .dispatch = variant->dispatch, __VA_ARGS__) \
	EMBEDDED_VARIANT(name, embedded);					\
	FIXTURE_VARIANT_ADD(name, embedded) { 1, TXM_DISPATCH_AUTO }

/* A count of rounds. Through the workers each takes wake-ups, which a busy host makes slow. */
#define ROUNDS(direct, handed) \
	scaled(variant->dispatch == TXM_DISPATCH_AUTO ? (direct) : (handed))

/* Far longer than any wake-up takes: missing it means that one was lost. */
#define SOON_MS		(50000 / scaled(10))

#define SHAPES_OF_SEVERAL_UNITS(name)		\
	SHAPE(name, auto2, 2, AUTO);		\
	SHAPE(name, auto8, 8, AUTO);		\
	SHAPE(name, workers2, 2, WORKERS);	\
	SHAPE(name, workers8, 8, WORKERS)

#define ALL_SHAPES(name)			\
	SHAPE(name, auto1, 1, AUTO);		\
	SHAPE(name, workers1, 1, WORKERS);	\
	SHAPES_OF_SEVERAL_UNITS(name)

#define BOTH_DISPATCH_MODES(name)		\
	SHAPE(name, auto2, 2, AUTO);		\
	SHAPE(name, workers8, 8, WORKERS)

#endif
