// What the test programs share. They print only what holds on any Linux machine, however busy.
#define _GNU_SOURCE
#include <arpa/inet.h>
#include <errno.h>
#include <fcntl.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <pthread.h>
#include <signal.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

// SHOW prints an expression with its value, or with the error if that is -1.
#define SHOW(expression) show(#expression, (long)(expression))

static inline long show(const char *text, long value) {
  if (value == -1) dprintf(1, "%s: %s\n", text, strerrorname_np(errno));
  else dprintf(1, "%s: %ld\n", text, value);
  return value;
}

static inline long ms(clockid_t clock) {
  struct timespec t;
  clock_gettime(clock, &t);
  return t.tv_sec * 1000 + t.tv_nsec / 1000000;
}

// TAKES shows an expression, and whether it took at least so many milliseconds.
#define TAKES(least, expression) do { \
    long began = ms(CLOCK_MONOTONIC); \
    show(#expression, (long)(expression)); \
    show("  it took its time", ms(CLOCK_MONOTONIC) - began >= (least)); \
  } while (0)

static inline struct timespec in(clockid_t clock, long milliseconds) {
  long at = ms(clock) + milliseconds + 1;
  return (struct timespec){at / 1000, at % 1000 * 1000000};
}

// LATER runs statements in a child, after a moment.
#define LATER(...) do { if (fork() == 0) { usleep(10000); __VA_ARGS__; _exit(0); } } while (0)

static inline int reap(void) {
  int status;
  return wait(&status) < 0 ? -1 : status;
}

static inline int await(int fd, short events) {
  struct pollfd p = {fd, events, 0};
  poll(&p, 1, -1);
  return p.revents & events;
}

static inline void handle(int signal, void (*handler)(int), int flags) {
  sigaction(signal, &(struct sigaction){.sa_handler = handler, .sa_flags = flags}, NULL);
}

// bound returns a socket on a free loopback port, and its address.
static inline int bound(int kind, struct sockaddr_in *address) {
  int fd = socket(AF_INET, kind, 0);
  *address = (struct sockaddr_in){AF_INET, 0, {htonl(INADDR_LOOPBACK)}};
  bind(fd, (void *)address, sizeof *address);
  getsockname(fd, (void *)address, &(socklen_t){sizeof *address});
  return fd;
}
