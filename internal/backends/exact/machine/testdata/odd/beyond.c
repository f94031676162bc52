// Does what the machine cannot make repeatable.
#include "../show.h"

int main(int count, char **args) {
  if (strcmp(args[1], "rdrand") == 0) {
    unsigned long value;
    unsigned char ok = 0;
    while (!ok) __asm__ volatile("rdrand %0; setc %1" : "=r"(value), "=q"(ok));
    dprintf(1, "%lx\n", value);
  } else if (strcmp(args[1], "tee") == 0) {
    tee(0, 1, 1, 0);
  } else {
    return syscall(SYS_io_uring_setup, 1, NULL) < 0;
  }
}
