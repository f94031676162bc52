#include "../show.h"
#include <sys/signalfd.h>

static volatile int taken;
static int ends[2];

static void note(int signal) { taken++; }
static void feed(int signal) { write(ends[1], "x", 1); }

static void *sleep_long(void *unused) { return (void *)(long)sleep(1000); }

// A signal must come while the call waits, however late the call begins.
#define PESTERED(expression) do { \
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 5000}, {0, 5000}}, NULL); \
    long value = (expression); \
    int error = errno; \
    setitimer(ITIMER_REAL, &(struct itimerval){0}, NULL); \
    errno = error; \
    show(#expression, value); \
  } while (0)

int main(void) {
  char byte;
  struct timespec left;
  pipe(ends);
  handle(SIGALRM, note, 0);
  PESTERED(read(ends[0], &byte, 1));
  PESTERED(pause());
  PESTERED(nanosleep(&(struct timespec){1000, 0}, &left));
  SHOW(left.tv_sec > 900 && left.tv_sec < 1000);
  handle(SIGALRM, note, SA_RESTART);
  PESTERED(poll(NULL, 0, -1));
  PESTERED(epoll_wait(epoll_create1(0), &(struct epoll_event){0}, 1, -1));
  handle(SIGALRM, feed, SA_RESTART);
  PESTERED(read(ends[0], &byte, 1));
  signal(SIGALRM, SIG_IGN);
  TAKES(20, (ualarm(5000, 0), usleep(20000)));

  sigset_t one, none;
  sigemptyset(&none), sigemptyset(&one), sigaddset(&one, SIGUSR1);
  handle(SIGUSR1, note, 0);
  sigprocmask(SIG_BLOCK, &one, NULL);
  taken = 0;
  raise(SIGUSR1);
  TAKES(5, usleep(5000));
  SHOW(taken);
  SHOW(ppoll(NULL, 0, NULL, &none));
  LATER(kill(getppid(), SIGUSR1));
  SHOW(sigsuspend(&none));
  SHOW(taken + reap());
  TAKES(5, sigtimedwait(&one, NULL, &(struct timespec){0, 5000000}));

  struct signalfd_siginfo info;
  int fd = signalfd(-1, &one, 0);
  LATER(sigqueue(getppid(), SIGUSR1, (union sigval){7}));
  SHOW(await(fd, POLLIN));
  SHOW(read(fd, &info, sizeof info));
  SHOW(info.ssi_signo * 100 + info.ssi_int + reap());
  SHOW(poll(&(struct pollfd){fd, POLLIN}, 1, 0));

  pthread_t thread;
  void *result;
  pthread_create(&thread, NULL, sleep_long, NULL);
  usleep(1000);
  pthread_cancel(thread);
  SHOW(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED);

  LATER(*(volatile int *)8 = 0);
  SHOW(WTERMSIG(reap()));
}
