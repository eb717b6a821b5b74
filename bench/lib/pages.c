// The host's side of pages.js. Usage: pages PAGES LOOPS. Prints milliseconds for one loop.
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>
#ifdef __linux__
#include <sys/prctl.h>
#endif

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return time.tv_sec * 1e3 + time.tv_nsec / 1e6;
}

int main(int argc, char **argv)
{
	if (argc != 3)
		return 2;
	long pages = atol(argv[1]), loops = atol(argv[2]), size = sysconf(_SC_PAGESIZE);
	double start = 0;

#ifdef __linux__
	// One fault a page, as in the simulator.
	prctl(PR_SET_THP_DISABLE, 1, 0, 0, 0);
#endif
	// Loop -1 warms up.
	for (long loop = -1; loop < loops; loop++) {
		if (loop == 0)
			start = now();
		char *memory = mmap(NULL, pages * size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

		if (memory == MAP_FAILED) {
			perror("mmap");
			return 1;
		}
		for (long page = 0; page < pages; page++)
			*(volatile int *)(memory + page * size) = page + 1;
		munmap(memory, pages * size);
	}
	printf("%f\n", (now() - start) / loops);
	return 0;
}
