#include "../show.h"
#include <sched.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/sysinfo.h>

static int has(const char *path, const char *wanted) {
  static char text[1 << 16];
  long size = read(open(path, O_RDONLY), text, sizeof text - 1);
  text[size < 0 ? 0 : size] = 0;
  return strstr(text, wanted) != NULL;
}

int main(void) {
  uint64_t a, b;
  SHOW(getrandom(&a, 8, 0) + read(open("/dev/urandom", O_RDONLY), &b, 8));
  SHOW(a != b);
  SHOW(syscall(SYS_getrandom, 8, 8, 0));
  cpu_set_t allowed;
  SHOW(sched_getaffinity(0, sizeof allowed, &allowed) == 0 && CPU_ISSET(sched_getcpu(), &allowed));
  SHOW(sysconf(_SC_NPROCESSORS_ONLN) > 0);
  struct sysinfo machine;
  SHOW(sysinfo(&machine) == 0 && machine.freeram <= machine.totalram);
  struct rusage usage;
  SHOW(getrusage(RUSAGE_SELF, &usage) == 0 && usage.ru_maxrss > 0);

  char id[32];
  sprintf(id, "%d (", getpid());
  SHOW(has("/proc/self/stat", id));
  SHOW(has("/proc/self/status", "Threads:\t1"));
  SHOW(has("/proc/self/maps", "[stack]"));
  SHOW(has("/proc/meminfo", "MemAvailable:"));
  SHOW(has("/proc/cpuinfo", "processor"));
  SHOW(has("/proc/sys/kernel/random/uuid", "-4"));
}
