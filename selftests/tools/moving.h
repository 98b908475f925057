/* SPDX-License-Identifier: GPL-2.0 */
/* What the tests of export, import and compact share. */
#ifndef TOOLS_MOVING_H
#define TOOLS_MOVING_H

#include "holds/holds.h"
#include "support/cli.h"

/* In the year 2255. */
#define LATE_MS		"9000000000000"

/*
 * Every kind of container and of value, as export writes it. Only a tree, a queue and jobs have
 * an order, so each other container has one entry. Single quotes stand for double ones.
 */
#define EVERY_KIND \
	"{'container':'cache','key':'k','value':1.0,'kind':'float','expires_ms':" LATE_MS "," \
		"'settings':{'type':'cache','budget':4096}}\n" \
	"{'container':'empty','settings':{'type':'map','keys':'bytes','values':'pickle'}}\n" \
	"{'container':'floats','key':[],'value':'-inf'," \
		"'settings':{'type':'tree','keys':'tuple','values':'float'}}\n" \
	"{'container':'floats','key':[1,'a',{'hex':'ff'},[0.1,null]],'value':-0.0}\n" \
	"{'container':'floats','key':[2],'value':5e-324}\n" \
	"{'container':'floats','key':[3],'value_hex':'010000000000f87f'}\n" \
	"{'container':'jobs','item':3,'state':'ready','due_ms':1000,'attempts':2," \
		"'cause':'died','settings':{'type':'jobs','values':'number','max_attempts':3}}\n" \
	"{'container':'jobs','item':2,'state':'ready','due_ms':2000,'attempts':0}\n" \
	"{'container':'jobs','item':1,'state':'delayed','due_ms':" LATE_MS ",'attempts':0}\n" \
	"{'container':'jobs','item':0,'state':'aside','due_ms':5,'attempts':3,'cause':'failed'}\n" \
	"{'container':'json','key':-9223372036854775808,'value':{'a': [1e999,'\\ud800'],'a':{}}," \
		"'settings':{'type':'tree','keys':'number','values':'json'}}\n" \
	"{'container':'json','key':0,'value':123456789012345678901234567890}\n" \
	"{'container':'json','key':1,'value':null}\n" \
	"{'container':'json','key':2,'value_hex':'4e614e'}\n" \
	"{'container':'map','key_hex':'00ff','value':'\xc3\xa9\\u0000\\n\\\\\\u2028'," \
		"'settings':{'type':'map','keys':'text','values':'text'}}\n" \
	"{'container':'queue','item':'b','settings':{'type':'queue','values':'bytes'," \
		"'capacity':4}}\n" \
	"{'container':'queue','item':''}\n" \
	"{'container':'queue','item_hex':'80'}\n" \
	"{'container_hex':'ff','settings':{'alias':'queue'}}\n"

/* It lasts until the next call. */
static inline const char *quoted(const char *text)
{
	static char *copy;
	char *at;

	free(copy);
	copy = strdup(text);
	for (at = copy; (at = strchr(at, '\''));)
		*at = '"';
	return copy;
}

static inline void write_lines(const char *path, const char *text)
{
	FILE *file = fopen(path, "w");

	REQUIRE(file && fputs(quoted(text), file) >= 0 && !fclose(file));
}

/* Whether the last command has succeeded, and printed just this. */
static inline bool printed_lines(const char *text)
{
	return as_expected(!ran.status && !strcmp(ran.out, quoted(text)));
}

#endif
