#include "../show.h"
#include <linux/futex.h>
#include <semaphore.h>

static pthread_mutex_t mutex;
static pthread_cond_t turn = PTHREAD_COND_INITIALIZER;
static int count;

static void *take_turns(void *own) {
  for (int i = 0; i < 20; i++) {
    pthread_mutex_lock(&mutex);
    while (count % 3 != (long)own) pthread_cond_wait(&turn, &mutex);
    count++;
    sched_yield();
    pthread_cond_broadcast(&turn);
    pthread_mutex_unlock(&mutex);
  }
  return own;
}

static void *die_holding(void *unused) { return (void *)(long)pthread_mutex_lock(&mutex); }

static void make_mutex(int protocol, int robust) {
  pthread_mutexattr_t kind;
  pthread_mutexattr_init(&kind);
  pthread_mutexattr_setprotocol(&kind, protocol);
  pthread_mutexattr_setrobust(&kind, robust);
  pthread_mutex_init(&mutex, &kind);
}

int main(void) {
  int word = 1;
  SHOW(syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 0, NULL));
  TAKES(5, syscall(SYS_futex, &word, FUTEX_WAIT_PRIVATE, 1, &(struct timespec){0, 5000000}));
  SHOW(syscall(SYS_futex, &word, FUTEX_WAKE_PRIVATE, 1));
  SHOW(syscall(SYS_futex, (char *)&word + 1, FUTEX_WAKE_PRIVATE, 1));
  SHOW(syscall(SYS_futex, 8, FUTEX_WAIT_PRIVATE, 0, NULL));
  SHOW(syscall(SYS_futex, &word, FUTEX_CMP_REQUEUE_PRIVATE, 1, 1, &count, 0));

  pthread_t threads[3];
  void *result;
  for (int inherits = 0; inherits < 2; inherits++) {
    make_mutex(inherits ? PTHREAD_PRIO_INHERIT : PTHREAD_PRIO_NONE, PTHREAD_MUTEX_STALLED);
    for (long i = 0; i < 3; i++) pthread_create(&threads[i], NULL, take_turns, (void *)i);
    for (int i = 0; i < 3; i++) SHOW(pthread_join(threads[i], &result) + (long)result);
    SHOW(count);
  }

  make_mutex(PTHREAD_PRIO_NONE, PTHREAD_MUTEX_ROBUST);
  pthread_create(&threads[0], NULL, die_holding, NULL);
  pthread_join(threads[0], NULL);
  SHOW(pthread_mutex_lock(&mutex) == EOWNERDEAD);

  sem_t *shared = mmap(NULL, sizeof *shared, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  sem_init(shared, 1, 0);
  struct timespec end;
  TAKES(5, (end = in(CLOCK_REALTIME, 6), sem_timedwait(shared, &end)));
  LATER(sem_post(shared));
  SHOW(sem_wait(shared));
  SHOW(reap());
}
