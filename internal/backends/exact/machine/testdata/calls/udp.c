#include "../show.h"

static char data[70000];

int main(void) {
  struct sockaddr_in here, there, from, closed;
  int a = bound(SOCK_DGRAM, &here), b = bound(SOCK_DGRAM, &there), size;
  SHOW(send(a, "x", 1, 0));
  SHOW(sendto(a, data, sizeof data, 0, (void *)&there, sizeof there));
  SHOW(recv(b, data, 10, MSG_DONTWAIT));
  SHOW(sendto(a, "hello", 5, 0, (void *)&there, sizeof there));
  SHOW(await(b, POLLIN));
  SHOW(ioctl(b, FIONREAD, &size) + size);
  SHOW(recv(b, data, 2, MSG_PEEK | MSG_TRUNC));
  SHOW(recvfrom(b, data, 10, 0, (void *)&from, &(socklen_t){sizeof from}));
  SHOW(memcmp(&from, &here, sizeof from));
  SHOW(poll(&(struct pollfd){b, POLLIN}, 1, 0));

  SHOW(connect(a, (void *)&there, sizeof there));
  LATER(write(a, "too long", 8));
  struct msghdr message = {.msg_iov = &(struct iovec){data, 3}, .msg_iovlen = 1};
  SHOW(recvmsg(b, &message, 0));
  SHOW(message.msg_flags + reap());
  SHOW(write(a, "", 0));
  SHOW(read(b, data, 10));

  // Only a connected socket hears that a port is closed.
  close(bound(SOCK_DGRAM, &closed));
  connect(a, (void *)&closed, sizeof closed);
  SHOW(write(a, "x", 1));
  SHOW(read(a, data, 1));
  SHOW(listen(b, 1));
  SHOW(bind(socket(AF_INET, SOCK_DGRAM, 0), (void *)&there, sizeof there));
}
