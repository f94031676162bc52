#include "../show.h"
#include <sys/statfs.h>

static struct stat status;

static long changed(const char *path) {
  stat(path, &status);
  return status.st_mtim.tv_sec * 1000 + status.st_mtim.tv_nsec / 1000000;
}

int main(void) {
  long began = ms(CLOCK_REALTIME);
  SHOW(mkdir("folder", 0700));
  SHOW(mkdir("folder", 0700));
  int fd = open("folder/a", O_RDWR | O_CREAT | O_EXCL, 0600);
  SHOW(open("folder/a", O_RDWR | O_CREAT | O_EXCL, 0600));
  SHOW(open("missing/a", O_RDWR | O_CREAT, 0600));
  long made = changed("folder/a");
  SHOW(made > began - 50 && made <= ms(CLOCK_REALTIME));
  usleep(30000);
  SHOW(changed("folder/a") == made);
  SHOW(pwrite(fd, "hello", 5, 10));
  SHOW(changed("folder/a") > made);
  SHOW(status.st_size);
  SHOW(futimens(fd, (struct timespec[]){{1000, 0}, {2000, 0}}) + changed("folder/a"));

  SHOW(fallocate(fd, 0, 0, 8192) + lseek(fd, 0, SEEK_END));
  SHOW(fallocate(fd, FALLOC_FL_KEEP_SIZE, 0, 1 << 16) + lseek(fd, 0, SEEK_END));
  SHOW(fallocate(fd, 0, 0, 0));
  SHOW(ftruncate(fd, -1));
  SHOW(truncate("folder/a", 4096) + lseek(fd, 0, SEEK_END));
  char *mapped = mmap(NULL, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0), byte;
  mapped[0] = 7;
  SHOW(msync(mapped, 4096, MS_SYNC) + pread(fd, &byte, 1, 0) + byte);
  SHOW(fsync(fd) + fdatasync(fd) + fsync(open("folder", O_RDONLY)));
  SHOW(fsync(99));
  SHOW(copy_file_range(fd, &(off_t){10}, open("b", O_WRONLY | O_CREAT, 0600), NULL, 5, 0));

  struct statx x;
  SHOW(link("folder/a", "hard") + symlink("folder/a", "soft"));
  changed("hard");
  SHOW(statx(AT_FDCWD, "soft", 0, STATX_BASIC_STATS, &x) == 0 && x.stx_ino == status.st_ino && x.stx_nlink == 2);
  SHOW(renameat2(AT_FDCWD, "b", AT_FDCWD, "hard", RENAME_NOREPLACE));
  SHOW(renameat2(AT_FDCWD, "b", AT_FDCWD, "hard", RENAME_EXCHANGE) + (changed("hard"), status.st_size));
  SHOW(rename("hard", "folder/a") + (changed("soft"), status.st_size));
  SHOW(rmdir("folder"));
  SHOW(unlink("folder/a") + rmdir("folder"));
  SHOW(stat("soft", &status));
  SHOW(lseek(open("b", O_WRONLY | O_TRUNC), 0, SEEK_END));
  struct statfs space;
  SHOW(statfs(".", &space) == 0 && space.f_bavail > 0);
}
