// Waits until a deadline that lies argv[2] milliseconds ahead, in the way that argv[1] names.
// It prints "waiting" first, and at the end the milliseconds that really passed.
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <mqueue.h>
#include <pthread.h>
#include <semaphore.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/timerfd.h>
#include <time.h>
#include <unistd.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static void *lock(void *unused) {
	pthread_mutex_lock(&mutex);
	return unused;
}

static void *hold(void *locked) {
	lock(NULL);
	sem_post(locked);
	pause();
	return NULL;
}

// Each way returns whether it ended by its deadline.
static int wait_until(const char *way, clockid_t clock, const struct timespec *deadline) {
	struct itimerspec once = {.it_value = *deadline};
	sem_t semaphore;
	sem_init(&semaphore, 0, 0);
	if (!strcmp(way, "condition")) {
		pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
		lock(NULL);
		return pthread_cond_timedwait(&condition, &mutex, deadline) == ETIMEDOUT;
	}
	if (!strcmp(way, "semaphore"))
		return sem_clockwait(&semaphore, clock, deadline) < 0 && errno == ETIMEDOUT;
	if (!strcmp(way, "inheriting-mutex")) {
		pthread_mutexattr_t attributes;
		pthread_t holder;
		pthread_mutexattr_init(&attributes);
		pthread_mutexattr_setprotocol(&attributes, PTHREAD_PRIO_INHERIT);
		pthread_mutex_init(&mutex, &attributes);
		pthread_create(&holder, NULL, hold, &semaphore);
		sem_wait(&semaphore);
		return pthread_mutex_timedlock(&mutex, deadline) == ETIMEDOUT;
	}
	if (!strcmp(way, "sleep")) {
		// By hand, to see that the register which holds the pointer survives.
		long result = SYS_clock_nanosleep;
		const struct timespec *pointer = deadline;
		__asm__ volatile("xor %%r10, %%r10; syscall" : "+a"(result), "+d"(pointer) : "D"(clock), "S"(TIMER_ABSTIME) : "rcx", "r10", "r11", "memory");
		return result == 0 && pointer == deadline;
	}
	if (!strcmp(way, "queue")) {
		char name[32], message;
		snprintf(name, sizeof name, "/faultline-test-%d", getpid());
		mqd_t queue = mq_open(name, O_RDONLY | O_CREAT, 0600, &(struct mq_attr){.mq_maxmsg = 1, .mq_msgsize = 1});
		mq_unlink(name);
		return mq_timedreceive(queue, &message, 1, NULL, deadline) < 0 && errno == ETIMEDOUT;
	}
	if (!strcmp(way, "timerfd")) {
		unsigned long long expirations;
		int timer = timerfd_create(clock, 0);
		return !timerfd_settime(timer, TFD_TIMER_ABSTIME, &once, NULL) && read(timer, &expirations, 8) == 8;
	}
	timer_t timer;
	sigset_t alarm;
	sigemptyset(&alarm);
	sigaddset(&alarm, SIGALRM);
	sigprocmask(SIG_BLOCK, &alarm, NULL);
	return !timer_create(clock, NULL, &timer) && !timer_settime(timer, TIMER_ABSTIME, &once, NULL) && sigwaitinfo(&alarm, NULL) == SIGALRM;
}

int main(int argc, char **argv) {
	clockid_t clock = argc > 3 ? CLOCK_MONOTONIC : CLOCK_REALTIME;
	struct timespec began, deadline, ended;
	clock_gettime(CLOCK_MONOTONIC, &began);
	clock_gettime(clock, &deadline);
	long long nanoseconds = deadline.tv_nsec + atoll(argv[2]) * 1000000;
	deadline.tv_sec += nanoseconds / 1000000000;
	deadline.tv_nsec = nanoseconds % 1000000000;
	puts("waiting");
	fflush(stdout);
	if (!wait_until(argv[1], clock, &deadline)) {
		perror(argv[1]);
		return 1;
	}
	clock_gettime(CLOCK_MONOTONIC, &ended);
	printf("%lld\n", ((ended.tv_sec - began.tv_sec) * 1000000000LL + ended.tv_nsec - began.tv_nsec) / 1000000);
	return 0;
}
