#include "../show.h"
#include <sys/eventfd.h>

int main(void) {
  int ends[2];
  char byte;
  pipe(ends);
  struct pollfd list[] = {{ends[0], POLLIN}, {-1, POLLIN}, {99, POLLIN}, {ends[1], POLLOUT}};
  TAKES(5, poll(list, 2, 5));
  TAKES(5, ppoll(list, 1, &(struct timespec){0, 5000000}, NULL));
  SHOW(poll(list, 4, -1));
  for (int i = 0; i < 4; i++) SHOW(list[i].revents);

  fd_set set;
  struct timeval left = {0, 5000};
  FD_ZERO(&set);
  FD_SET(ends[0], &set);
  TAKES(5, select(ends[0] + 1, &set, NULL, NULL, &left));
  SHOW(FD_ISSET(ends[0], &set) + left.tv_usec);
  LATER(write(ends[1], "x", 1));
  FD_SET(ends[0], &set);
  SHOW(pselect(ends[0] + 1, &set, NULL, NULL, NULL, NULL));
  SHOW(FD_ISSET(ends[0], &set) + reap());
  FD_SET(20, &set);
  SHOW(select(21, &set, NULL, NULL, NULL));

  struct epoll_event event;
  int epoll = epoll_create1(0), counter = eventfd(0, 0);
  epoll_ctl(epoll, EPOLL_CTL_ADD, ends[0], &(struct epoll_event){EPOLLIN | EPOLLET, {.fd = 1}});
  epoll_ctl(epoll, EPOLL_CTL_ADD, counter, &(struct epoll_event){EPOLLIN, {.fd = 2}});
  SHOW(epoll_wait(epoll, &event, 1, -1) + event.data.fd);
  TAKES(5, epoll_wait(epoll, &event, 1, 5)); // an edge shows once
  LATER(eventfd_write(counter, 1));
  SHOW(epoll_wait(epoll, &event, 1, -1) + event.data.fd);
  SHOW(epoll_wait(epoll, &event, 1, 0) + reap());
  SHOW(epoll_wait(epoll, &event, 0, 5));
  SHOW(epoll_wait(ends[1], &event, 1, 5));

  read(ends[0], &byte, 1);
  close(ends[1]);
  SHOW(poll(list, 1, -1) + list[0].revents);
}
