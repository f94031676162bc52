#include "../show.h"

int main(void) {
  TAKES(5, usleep(5000));
  TAKES(5, syscall(SYS_nanosleep, &(struct timespec){0, 5000000}, NULL));
  struct timespec t;
  TAKES(5, (t = in(CLOCK_MONOTONIC, 6), clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &t, NULL)));
  TAKES(5, (t = in(CLOCK_REALTIME, 6), clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &t, NULL)));
  SHOW(clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &(struct timespec){0, 1}, NULL));
  SHOW(nanosleep(&(struct timespec){0, 1000000000}, NULL));
  SHOW(nanosleep(&(struct timespec){-1, 0}, NULL));
  SHOW(syscall(SYS_nanosleep, 8, NULL));
  SHOW(clock_gettime(99, &t));
  SHOW(syscall(SYS_clock_gettime, CLOCK_MONOTONIC, 8));
  SHOW(clock_getres(CLOCK_MONOTONIC, &t) + t.tv_nsec);

  // The vDSO and the real calls show one clock.
  long before = ms(CLOCK_REALTIME);
  struct timeval now;
  syscall(SYS_clock_gettime, CLOCK_REALTIME, &t);
  gettimeofday(&now, NULL);
  SHOW(before / 1000 <= t.tv_sec && t.tv_sec <= now.tv_sec && now.tv_usec < 1000000);
  SHOW(labs(time(NULL) - now.tv_sec) < 600);

  // Time passes for a loop that only watches it.
  for (long end = ms(CLOCK_MONOTONIC) + 5; ms(CLOCK_MONOTONIC) < end;) {}
  for (long end = ms(CLOCK_PROCESS_CPUTIME_ID) + 2; ms(CLOCK_PROCESS_CPUTIME_ID) < end;) {}
  SHOW(sched_yield());
}
