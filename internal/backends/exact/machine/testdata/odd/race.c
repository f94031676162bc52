// Prints all that differs from run to run on a real machine.
#include "../show.h"
#include <sys/auxv.h>
#include <sys/random.h>

static void *speak(void *letter) {
  for (int i = 0; i < 30; i++) write(1, letter, 1);
  return NULL;
}

int main(void) {
  pthread_t threads[3];
  for (int i = 0; i < 3; i++) pthread_create(&threads[i], NULL, speak, &"abc"[i]);
  for (int i = 0; i < 3; i++) pthread_join(threads[i], NULL);
  long random;
  struct stat file, ends;
  struct timespec now;
  struct sockaddr_in address;
  getrandom(&random, sizeof random, 0);
  fstat(open("new", O_CREAT | O_WRONLY, 0600), &file);
  fstat(bound(SOCK_STREAM, &address), &ends);
  clock_gettime(CLOCK_REALTIME, &now);
  dprintf(1, "\n%lx\n%lx\n%p %p %d %d %ld %ld %lu %lu\n", random, *(long *)getauxval(AT_RANDOM), &now, malloc(1), getpid(), address.sin_port,
          now.tv_nsec, file.st_mtim.tv_nsec, file.st_ino, ends.st_ino);
}
