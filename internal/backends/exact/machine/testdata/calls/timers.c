#include "../show.h"
#include <sys/timerfd.h>

int main(void) {
  sigset_t both;
  sigemptyset(&both), sigaddset(&both, SIGALRM), sigaddset(&both, SIGUSR1);
  sigprocmask(SIG_BLOCK, &both, NULL);
  SHOW(alarm(1000));
  SHOW(alarm(0) > 900);
  struct itimerval often = {{0, 4000}, {0, 4000}}, old;
  TAKES(8, (setitimer(ITIMER_REAL, &often, NULL), sigwaitinfo(&both, NULL), sigwaitinfo(&both, NULL)));
  SHOW(setitimer(ITIMER_REAL, &(struct itimerval){0}, &old) + old.it_interval.tv_usec);
  sigtimedwait(&both, NULL, &(struct timespec){0});
  SHOW(setitimer(7, &often, NULL));

  timer_t timer;
  siginfo_t info;
  struct itimerspec once = {{0}, {0, 5000000}}, left;
  SHOW(timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_signo = SIGUSR1, .sigev_value.sival_int = 42}, &timer));
  TAKES(5, (timer_settime(timer, 0, &once, NULL), sigwaitinfo(&both, &info)));
  SHOW(info.si_code == SI_TIMER && info.si_value.sival_int == 42);
  SHOW(timer_gettime(timer, &left) + left.it_value.tv_nsec);
  SHOW(timer_delete(timer));
  SHOW(timer_delete(timer));

  uint64_t times;
  int fd = timerfd_create(CLOCK_MONOTONIC, 0), quick = timerfd_create(CLOCK_REALTIME, TFD_NONBLOCK);
  TAKES(5, (timerfd_settime(fd, 0, &once, NULL), read(fd, &times, 8)));
  SHOW(times);
  SHOW(read(fd, &times, 4));
  SHOW(read(quick, &times, 8));
  timerfd_settime(quick, TFD_TIMER_ABSTIME, &(struct itimerspec){{0, 1000000}, in(CLOCK_REALTIME, 1)}, NULL);
  SHOW(await(quick, POLLIN));
  usleep(10000);
  SHOW(read(quick, &times, 8) == 8 && times >= 5);
  SHOW(timerfd_gettime(quick, &left) + left.it_interval.tv_nsec);
  SHOW(timerfd_settime(1, 0, &once, NULL));
}
