// SPDX-License-Identifier: MIT
#include <signal.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "../progress.h"
#include "apart.h"

pid_t start_apart(int (*run)(char **operands), char **operands)
{
	const pid_t parent = getpid();
	pid_t pid;

	end_progress();
	fflush(NULL);
	pid = fork();
	if (!pid) {
		if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent)
			_exit(EXIT_FAILURE);
		want_json = false;
		if (!freopen("/dev/null", "w", stdout))
			fail("cannot open /dev/null: %m");
		exit(run(operands));
	}
	if (pid < 0)
		complain("cannot run a child: %m");
	return pid;
}

int exit_status_of(int result)
{
	if (WIFEXITED(result))
		return WEXITSTATUS(result);
	complain("a child was ended by a signal: %s", strsignal(WTERMSIG(result)));
	return EXIT_FAILURE;
}

int run_apart(int (*run)(char **operands), char **operands)
{
	const pid_t pid = start_apart(run, operands);
	int result;

	if (pid < 0)
		return EXIT_FAILURE;
	if (waitpid(pid, &result, 0) == pid)
		return exit_status_of(result);
	complain("cannot wait for a child: %m");
	return EXIT_FAILURE;
}
