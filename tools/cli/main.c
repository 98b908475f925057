// SPDX-License-Identifier: MIT
/* The txmem command: finding the subcommand, its options and its help. */
#include <getopt.h>
#include <locale.h>
#include <stdarg.h>
#include <unistd.h>

#include "output.h"
#include "progress.h"

#define MAX_OPTIONS	32
#define FIRST_LONG	256	/* getopt's value for an option without a letter */

bool want_json;
static bool want_help, want_version;
static const struct command *command;

static const struct command *const commands[] = {
	&create_command, &ls_command, &stat_command, &set_command, &grow_command, &rm_command,
	&top_command, &contention_command,
	&dump_command, &restore_command, &verify_command, &save_command, &load_command,
	&sync_command, &salvage_command,
	&check_command, &list_command, &get_command, &put_command, &del_command,
	&drain_command, &drop_command, &cache_command,
	&export_command, &import_command, &compact_command,
	&locks_command, &jobs_command, &break_command,
	NULL
};

static const struct cli_option common_options[] = {
	{ "json", 'j', NULL, "print JSON", parse_switch, .to = &want_json },
	{ "help", 'h', NULL, "show this help", parse_switch, .to = &want_help },
	{ "version", 'V', NULL, "show the version", parse_switch, .to = &want_version, .since = 1 },
	{}
};

static void say(const char *format, va_list args)
{
	char *message;

	if (vasprintf(&message, format, args) < 0) {
		fputs("txmem: out of memory\n", stderr);
		return;
	}
	end_progress();
	fflush(stdout);
	fputs("txmem: ", stderr);
	print_escaped(stderr, message, strlen(message));
	fputc('\n', stderr);
	free(message);
}

void complain(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say(format, args);
	va_end(args);
}

void fail(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say(format, args);
	va_end(args);
	exit(EXIT_FAILURE);
}

void fail_usage(const char *format, ...)
{
	va_list args;

	va_start(args, format);
	say(format, args);
	va_end(args);
	fprintf(stderr, "Try 'txmem %s%s--help'.\n", command ? command->name : "",
		command ? " " : "");
	exit(EXIT_USAGE);
}

void *allocated(void *memory)
{
	if (!memory)
		fail("out of memory");
	return memory;
}

char *printed(const char *format, ...)
{
	va_list args;
	char *text;
	int length;

	va_start(args, format);
	length = vasprintf(&text, format, args);
	va_end(args);
	return allocated(length < 0 ? NULL : text);
}

/* So that no call of the JSON library can fail. */
static void *allocate(size_t size)
{
	return allocated(malloc(size));
}

static int show_version(void)
{
	if (!want_json)
		puts("txmem " QUOTED(TXMEM_VERSION));
	return finish(json_pack("{ss}", "version", QUOTED(TXMEM_VERSION)));
}

static void show_commands(void)
{
	size_t i;

	puts("Usage: txmem COMMAND [OPTION...] [OPERAND...]\n\n"
	     "Manage and inspect regions of transactional memory.\n\nCommands:");
	for (i = 0; commands[i]; i++)
		printf("  %-12s%s\n", commands[i]->name, commands[i]->summary);
	puts("\nEach takes --help, --version and --json. A name without a slash lives in\n"
	     "$TXMEM_DIR, or else at /dev/txmem/NAME with the module and /dev/shm/txmem.NAME\n"
	     "with the embedded engine. Sizes are like 4096, 64M or 1.5G, and times like\n"
	     "500us, 20ms or 2s. The manual is txmem(1).");
}

static void show_help(const struct cli_option *const *option)
{
	char form[40];

	printf("Usage: txmem %s [OPTION...] %s\n\n%s.\n\nOptions:\n", command->name,
	       command->operands, command->summary);
	for (; *option; option++) {
		snprintf(form, sizeof(form), "--%s %s", (*option)->name, (*option)->argument ?: "");
		if ((*option)->letter)
			printf("  -%c, ", (*option)->letter);
		else
			printf("      ");
		printf("%-22s%s\n", form, (*option)->help);
	}
}

static void list_options(const struct cli_option **all)
{
	const struct cli_option *option;
	size_t i;

	for (i = 0; i < MAX_OPTION_LISTS; i++)
		for (option = command->options[i]; option && option->name; option++)
			*all++ = option;
	for (option = common_options; option->name; option++)
		*all++ = option;
}

static bool abbreviates(const char *word, const struct cli_option *option)
{
	const size_t len = strcspn(word, "=");

	return len > 2 && !strncmp(word, "--", 2) && !strncmp(word + 2, option->name, len - 2);
}

/* An abbreviation keeps its meaning when a later release adds an option that it also fits. */
static bool is_meant(const struct cli_option *option, const struct cli_option *const *all,
		     char **argv)
{
	const struct cli_option *const *other;

	for (; *argv; argv++) {
		for (other = all; *other; other++)
			if ((*other)->since < option->since && abbreviates(*argv, *other))
				break;
		if (!*other && abbreviates(*argv, option))
			return true;
	}
	return false;
}

static void parse_options(const struct cli_option *const *all, int argc, char **argv)
{
	char letters[2 * MAX_OPTIONS + 3];
	char *end = stpcpy(letters, command->runs_command ? "+:" : ":");
	struct option longs[MAX_OPTIONS] = {};
	int found, i;

	for (i = 0; all[i]; i++) {
		/* No argument can name "=". */
		longs[i].name = !all[i]->since || is_meant(all[i], all, argv) ? all[i]->name : "=";
		longs[i].has_arg = all[i]->argument ? required_argument : no_argument;
		longs[i].val = all[i]->letter ?: FIRST_LONG + i;
		if (all[i]->letter)
			end += sprintf(end, "%c%s", all[i]->letter, all[i]->argument ? ":" : "");
	}
	while ((found = getopt_long(argc, argv, letters, longs, NULL)) != -1) {
		if (found == ':')
			fail_usage("option '%s' needs a value", argv[optind - 1]);
		for (i = 0; all[i] && longs[i].val != (found == '?' ? optopt : found); i++)
			;
		if (!all[i] && optopt)
			fail_usage("unknown option '-%c'", optopt);
		if (!all[i])
			fail_usage("unknown or ambiguous option '%s'", argv[optind - 1]);
		if (found == '?')
			fail_usage("option '--%s' takes no value", all[i]->name);
		all[i]->parse(all[i], optarg);
	}
}

static int run(int argc, char **argv)
{
	const struct cli_option *all[MAX_OPTIONS] = {};
	size_t i;

	for (i = 0; commands[i]; i++)
		if (!strcmp(commands[i]->name, *argv))
			command = commands[i];
	if (!command)
		fail_usage("unknown command '%s'", *argv);

	list_options(all);
	parse_options(all, argc, argv);
	if (want_version)
		return show_version();
	if (want_help) {
		show_help(all);
		return 0;
	}
	argc -= optind;
	argv += optind;
	if (argc < command->min_operands)
		fail_usage("%s needs %s", command->name, command->operands);
	if (command->max_operands != ANY_NUMBER && argc > command->max_operands)
		fail_usage("unexpected operand '%s'", argv[command->max_operands]);
	return command->run(argv);
}

/* Or else output would go to the next file that is opened. These fail as closed ones do. */
static void reserve_standard_fds(void)
{
	int fd;

	for (fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
		if (fcntl(fd, F_GETFD) < 0 && open("/", O_PATH | O_CLOEXEC) != fd)
			exit(EXIT_FAILURE);
}

int main(int argc, char **argv)
{
	int status = 0, i;

	reserve_standard_fds();
	setlocale(LC_CTYPE, "");
	json_set_alloc_funcs(allocate, free);
	for (i = 1; i < argc; i++) {
		if (!strcmp(argv[i], "--json") || !strcmp(argv[i], "-j"))
			want_json = true;
		else if (!strcmp(argv[i], "--help") || !strcmp(argv[i], "-h") ||
			 !strcmp(argv[i], "help"))
			want_help = true;
		else if (!strcmp(argv[i], "--version") || !strcmp(argv[i], "-V") ||
			 !strcmp(argv[i], "version"))
			want_version = true;
		else
			break;
	}
	if (i < argc)
		status = run(argc - i, argv + i);
	else if (want_version)
		status = show_version();
	else if (want_help)
		show_commands();
	else
		fail_usage("a command is missing");
	flush_output();
	return status;
}
