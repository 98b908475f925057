// SPDX-License-Identifier: MIT
/* Prints the rate of this machine's time stamp counter in kHz. An emulated guest reads that one. */
#include <stdint.h>
#include <stdio.h>
#include <time.h>

struct sample {
	uint64_t ns, cycles;
};

/* Of many readings of both clocks, takes the one that was interrupted the least. */
static struct sample sample(void)
{
	uint64_t shortest = UINT64_MAX;
	struct sample best = { 0 };

	for (int i = 0; i < 100; i++) {
		uint64_t before = __builtin_ia32_rdtsc(), took;
		struct timespec now;

		clock_gettime(CLOCK_MONOTONIC, &now);
		took = __builtin_ia32_rdtsc() - before;
		if (took < shortest) {
			shortest = took;
			best.ns = now.tv_sec * 1000000000ULL + now.tv_nsec;
			best.cycles = before + took / 2;
		}
	}
	return best;
}

int main(void)
{
	struct sample first = sample(), last;

	nanosleep(&(struct timespec){ .tv_nsec = 20000000 }, NULL);
	last = sample();
	printf("%.0f\n", (double)(last.cycles - first.cycles) * 1e6 / (double)(last.ns - first.ns));
	return 0;
}
