// Answers each line with the wall clock, read as argv[1] says, and the monotonic clock.
#include <stdio.h>
#include <string.h>
#include <sys/time.h>
#include <time.h>

static long long nanoseconds(clockid_t clock) {
	struct timespec now;
	clock_gettime(clock, &now);
	return now.tv_sec * 1000000000LL + now.tv_nsec;
}

static long long wall(const char *function) {
	if (!strcmp(function, "gettimeofday")) {
		struct timeval now;
		struct timezone zone;
		gettimeofday(&now, &zone);
		return now.tv_sec * 1000000000LL + now.tv_usec * 1000LL;
	}
	if (!strcmp(function, "time")) {
		time_t stored;
		time_t returned = time(&stored);
		return returned == stored && time(NULL) >= stored ? returned * 1000000000LL : 0;
	}
	return nanoseconds(strcmp(function, "coarse") ? CLOCK_REALTIME : CLOCK_REALTIME_COARSE);
}

int main(int argc, char **argv) {
	long long began = nanoseconds(CLOCK_MONOTONIC);
	while (argc == 2 && getchar() != EOF) {
		printf("%lld %lld\n", wall(argv[1]), nanoseconds(CLOCK_MONOTONIC) - began);
		fflush(stdout);
	}
	return 0;
}
