// Loops that make no system call.
#include "../show.h"

static volatile int flag;
static volatile long turns;

static void *set_flag(void *unused) {
  usleep(2000);
  flag = 1;
  return NULL;
}

int main(int count, char **args) {
  pthread_t thread;
  pthread_create(&thread, NULL, set_flag, NULL);
  if (strcmp(args[1], "wait") == 0) {
    while (!flag) {}
  } else if (strcmp(args[1], "count") == 0) { // its registers are the same in every round
    while (!flag) __asm__ volatile("incq %0; xor %%eax, %%eax" : "+m"(turns) : : "eax", "cc");
  } else {
    for (unsigned long i = 0; i < 100000000; i++) turns += i;
  }
  struct timespec now;
  clock_gettime(CLOCK_MONOTONIC, &now);
  dprintf(1, "%ld at %ld\n", turns, now.tv_nsec);
}
