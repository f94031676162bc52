#include "../show.h"
#include <spawn.h>

static void *idle(void *unused) { return (void *)(long)pause(); }
static void *replace(void *unused) { return (void *)(long)execl("/bin/sh", "sh", "-c", "exit 5", NULL); }
static void *outlive(void *unused) { usleep(10000), write(1, "outlived\n", 9), exit(6); }

static pid_t sleeper(void) {
  pthread_t thread;
  pid_t child = fork();
  if (child == 0) pthread_create(&thread, NULL, idle, NULL), pause(), _exit(0);
  return child;
}

int main(void) {
  pthread_t thread;
  siginfo_t info;
  int status;
  SHOW(reap());
  LATER(_exit(3));
  SHOW(waitid(P_ALL, 0, &info, WEXITED | WNOWAIT) + info.si_status);
  SHOW(WEXITSTATUS(reap()));
  SHOW(system("sleep 0.01; echo from a shell | tr a-z A-Z; exit 4") >> 8);
  SHOW(posix_spawn(&(pid_t){0}, "/no/such/program", NULL, NULL, (char *[]){"x", NULL}, NULL) == ENOENT);

  pid_t child = sleeper();
  usleep(5000);
  SHOW(waitpid(child, &status, WNOHANG));
  kill(child, SIGTERM);
  SHOW(WTERMSIG(reap()));
  child = sleeper();
  int handle = syscall(SYS_pidfd_open, child, 0);
  kill(child, SIGKILL);
  SHOW(await(handle, POLLIN));
  SHOW(WTERMSIG(reap()));

  // A stopped process does nothing until it is continued.
  int go[2], done[2];
  char byte;
  pipe(go), pipe(done);
  if ((child = fork()) == 0) read(go[0], &byte, 1), write(done[1], "x", 1), _exit(0);
  kill(child, SIGSTOP);
  write(go[1], "x", 1);
  SHOW(poll(&(struct pollfd){done[0], POLLIN}, 1, 20));
  kill(child, SIGCONT);
  SHOW(read(done[0], &byte, 1) + reap());

  LATER(pthread_create(&thread, NULL, replace, NULL), pause());
  SHOW(WEXITSTATUS(reap()));
  LATER(pthread_create(&thread, NULL, outlive, NULL), pthread_exit(NULL));
  SHOW(WEXITSTATUS(reap()));
  LATER(LATER(write(done[1], "x", 1))); // an orphan
  SHOW(reap() + read(done[0], &byte, 1));
}
