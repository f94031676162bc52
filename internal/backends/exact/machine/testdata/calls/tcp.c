#include "../show.h"

static char large[12 << 20], got[sizeof large];
static struct sockaddr_in address, own, peer;
static int listener, client, server;

static void connect_pair(void) {
  connect(client = socket(AF_INET, SOCK_STREAM, 0), (void *)&address, sizeof address);
  server = accept(listener, (void *)&peer, &(socklen_t){sizeof peer});
}

static int option(int fd, int level, int name) {
  int value = -2;
  getsockopt(fd, level, name, &value, &(socklen_t){sizeof value});
  return value;
}

int main(void) {
  signal(SIGPIPE, SIG_IGN);
  listener = bound(SOCK_STREAM, &address);
  SHOW(bind(socket(AF_INET, SOCK_STREAM, 0), (void *)&address, sizeof address));
  SHOW(connect(socket(AF_INET, SOCK_STREAM, 0), (void *)&address, sizeof address));
  client = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  SHOW(connect(client, (void *)&address, sizeof address));
  SHOW(await(client, POLLOUT));
  SHOW(option(client, SOL_SOCKET, SO_ERROR) == ECONNREFUSED);
  SHOW(accept(listener, NULL, NULL));
  SHOW(read(listener, got, 1));
  SHOW(listen(listener, 8));
  SHOW(option(listener, SOL_SOCKET, SO_ACCEPTCONN));

  connect_pair();
  getsockname(client, (void *)&own, &(socklen_t){sizeof own});
  SHOW(memcmp(&own, &peer, sizeof own));
  SHOW(getpeername(client, (void *)&peer, &(socklen_t){sizeof peer}) + memcmp(&peer, &address, sizeof peer));
  SHOW(connect(client, (void *)&address, sizeof address));
  SHOW(setsockopt(client, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int)) + option(client, IPPROTO_TCP, TCP_NODELAY));
  SHOW(option(server, SOL_SOCKET, SO_DOMAIN));

  // More than any buffer holds.
  for (size_t i = 0; i < sizeof large; i++) large[i] = i % 251;
  LATER(_exit(write(client, large, sizeof large) != sizeof large));
  usleep(30000);
  SHOW(recv(server, got, sizeof got, MSG_WAITALL));
  SHOW(memcmp(got, large, sizeof got) + reap());

  // One direction closes.
  int unread;
  write(client, "abc", 3);
  SHOW(shutdown(client, SHUT_WR));
  SHOW(await(server, POLLRDHUP));
  SHOW(ioctl(server, FIONREAD, &unread) + unread);
  SHOW(recv(server, got, 10, MSG_PEEK));
  SHOW(read(server, got, 10));
  SHOW(read(server, got, 10));
  SHOW(write(client, "x", 1));
  SHOW(write(server, "ok", 2));
  close(server);
  SHOW(read(client, got, 10));
  SHOW(read(client, got, 10));

  // Closing with data unread resets the connection.
  connect_pair();
  write(client, "x", 1);
  await(server, POLLIN);
  close(server);
  SHOW(read(client, got, 1));
  SHOW(write(client, "x", 1));

  // The first write to a peer that has closed succeeds, and a later one fails.
  connect_pair();
  close(server);
  SHOW(read(client, got, 1));
  SHOW(write(client, "x", 1));
  await(client, 0);
  SHOW(write(client, "x", 1));

  // A port is free again once its listener is closed.
  close(bound(SOCK_STREAM, &address));
  listener = socket(AF_INET, SOCK_STREAM | SOCK_NONBLOCK, 0);
  SHOW(bind(listener, (void *)&address, sizeof address) + listen(listener, 1));
  SHOW(accept(listener, NULL, NULL));
}
