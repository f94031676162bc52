#include "../show.h"
#include <sys/sendfile.h>
#include <sys/uio.h>

static char large[1 << 20], got[sizeof large];

static int drain(int fd, size_t size) {
  for (size_t have = 0; have < size;) have += read(fd, got + have, size - have);
  return memcmp(got, large, size) != 0;
}

int main(void) {
  for (size_t i = 0; i < sizeof large; i++) large[i] = i % 251;
  int ends[2];
  pipe(ends);
  LATER(_exit(drain(ends[0], sizeof large)));
  SHOW(write(ends[1], large, sizeof large));
  SHOW(reap());
  LATER(_exit(drain(ends[0], sizeof large)));
  SHOW(writev(ends[1], (struct iovec[]){{large, 100}, {large + 100, sizeof large - 100}}, 2));
  SHOW(reap());
  SHOW(read(ends[0], got, 0));
  SHOW(read(ends[1], got, 1));
  SHOW(write(ends[0], got, 1));
  SHOW(read(99, got, 1));

  int file = open("file", O_RDWR | O_CREAT, 0600);
  write(file, large, 1000);
  SHOW(sendfile(ends[1], file, &(off_t){0}, 1000));
  SHOW(splice(ends[0], NULL, file, &(off_t){1000}, 1000, 0));
  SHOW(splice(ends[0], NULL, file, NULL, 1000, SPLICE_F_NONBLOCK));

  fcntl(ends[1], F_SETFL, O_NONBLOCK);
  SHOW(write(ends[1], large, sizeof large) < sizeof large);
  SHOW(write(ends[1], large, 1));
  close(ends[0]);
  LATER(write(ends[1], "x", 1));
  SHOW(WTERMSIG(reap()) == SIGPIPE);

  socketpair(AF_UNIX, SOCK_STREAM, 0, ends);
  LATER(write(ends[1], large, sizeof large));
  SHOW(recv(ends[0], got, sizeof got, MSG_WAITALL));
  SHOW(memcmp(got, large, sizeof got) + reap());
  SHOW(recv(ends[0], got, 1, MSG_DONTWAIT));
  setsockopt(ends[0], SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){0, 20000}, sizeof(struct timeval));
  TAKES(5, read(ends[0], got, 1));

  // Opening a named pipe waits for its other end.
  mkfifo("fifo", 0600);
  LATER(write(open("fifo", O_WRONLY), "hello", 5));
  SHOW(read(file = open("fifo", O_RDONLY), got, 10));
  SHOW(reap() + read(file, got, 10) + (fcntl(file, F_GETFL) & O_NONBLOCK));
  close(file);
  LATER(_exit(read(open("fifo", O_RDONLY), got, 10)));
  SHOW(write(file = open("fifo", O_WRONLY), "hi", 2));
  SHOW(WEXITSTATUS(reap()) + (fcntl(file, F_GETFL) & O_NONBLOCK));
}
