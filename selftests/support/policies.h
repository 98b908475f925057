/* SPDX-License-Identifier: GPL-2.0 */
/* Fixtures that repeat a case under each policy that protects. */
#ifndef SUPPORT_POLICIES_H
#define SUPPORT_POLICIES_H

#include "actor.h"
#include "shapes.h"

#define POLICY(name, label, id)	FIXTURE_VARIANT_ADD(name, label) { TXM_POLICY_##id }

#define POLICY_FIXTURE(name, ...)						\
	FIXTURE_VARIANT(name) { uint32_t policy; };				\
	REGION_FIXTURE(name, .policy = variant->policy, __VA_ARGS__)		\
	POLICY(name, tags, TAGS);						\
	MODULE_VARIANT(name, polka);						\
	POLICY(name, polka, POLKA)

#define TUNE(region, ...)	REQUIRE(!txm_tune(region, TXM_CONFIG(__VA_ARGS__)))

#endif
