#include "../show.h"
#include <sys/file.h>
#include <sys/sem.h>

int main(void) {
  int first = open("lock", O_RDWR | O_CREAT, 0600), second = open("lock", O_RDWR);
  SHOW(flock(first, LOCK_EX));
  SHOW(flock(second, LOCK_EX | LOCK_NB));
  LATER(flock(first, LOCK_UN));
  SHOW(flock(second, LOCK_EX));
  SHOW(reap());

  struct flock all = {.l_type = F_WRLCK}, none = {.l_type = F_UNLCK};
  SHOW(fcntl(first, F_OFD_SETLKW, &all));
  SHOW(fcntl(second, F_SETLK, &all));
  LATER(fcntl(first, F_OFD_SETLK, &none));
  SHOW(fcntl(second, F_SETLKW, &all));
  SHOW(reap());

  int set = semget(IPC_PRIVATE, 1, 0600);
  struct sembuf take = {0, -1, 0}, give = {0, 1, 0};
  SHOW(semop(set, &(struct sembuf){0, -1, IPC_NOWAIT}, 1));
  TAKES(5, semtimedop(set, &take, 1, &(struct timespec){0, 5000000}));
  LATER(semop(set, &give, 1));
  SHOW(semop(set, &take, 1));
  SHOW(reap());
  SHOW(semctl(set, 0, IPC_RMID));
}
