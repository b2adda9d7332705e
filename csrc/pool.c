/* Each thread has a lane of chunks, the same in every sweep, so its slice stays in its cache.
 * A thread that empties its lane steals from the others, so the caller never waits for a worker
 * that is asleep or whose core is taken. */
#define _POSIX_C_SOURCE 200809L
#include "pool.h"

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <time.h>

enum {
    MAX_THREADS = 128,
    /* About the cost of a sleep and a wake: it bridges the gap between two sweeps, and is all
     * that an objective can lose to an idle worker. */
    SPIN_NANOSECONDS = 50000,
    PAUSES_PER_YIELD = 64,
};

/* The unclaimed chunks [first, last) of one lane, as first << 16 | last. */
typedef struct {
    _Alignas(64) _Atomic uint32_t range;
} lane;

static struct {
    lane lanes[MAX_THREADS];
    _Alignas(64) _Atomic unsigned epoch; /* counts jobs; workers watch it */
    _Atomic int threads;
    secant_job job;
    void *context;
    _Alignas(64) _Atomic int unfinished;
    _Alignas(64) _Atomic int sleepers;
    _Atomic bool taken;
    int workers;
} pool;

static pthread_mutex_t bed = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t bell = PTHREAD_COND_INITIALIZER;

static int64_t nanoseconds(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (int64_t)now.tv_sec * 1000000000 + now.tv_nsec;
}

/* One turn of a wait loop. Returns true on the turns where it offered the core to others. */
static bool relax(unsigned turn)
{
#if defined(__x86_64__)
    __builtin_ia32_pause();
#elif defined(__aarch64__)
    __asm__ volatile("yield");
#endif
    if (turn % PAUSES_PER_YIELD != 0)
        return false;
    sched_yield();
    return true;
}

/* The owner takes from the front and thieves from the back. Returns -1 once the lane is empty. */
static int claim(lane *from, bool owner)
{
    uint32_t range = atomic_load(&from->range);
    while (range >> 16 < (range & 0xffff)) {
        uint32_t rest = owner ? range + (1u << 16) : range - 1;
        if (atomic_compare_exchange_weak(&from->range, &range, rest))
            return (int)(owner ? range >> 16 : rest & 0xffff);
    }
    return -1;
}

/* A claimed chunk keeps its job alive, so job and context are read only after a claim. */
static void drain(int self)
{
    int threads = atomic_load(&pool.threads), finished = 0;
    for (int i = 0; self < threads && i < threads; i++)
        for (int chunk; (chunk = claim(&pool.lanes[(self + i) % threads], i == 0)) >= 0; finished++)
            pool.job(pool.context, chunk);
    if (finished)
        atomic_fetch_sub(&pool.unfinished, finished);
}

static void await_job(unsigned seen)
{
    int64_t bedtime = nanoseconds() + SPIN_NANOSECONDS;
    for (unsigned turn = 1; atomic_load(&pool.epoch) == seen; turn++) {
        if (!relax(turn) || nanoseconds() < bedtime)
            continue;
        pthread_mutex_lock(&bed);
        atomic_fetch_add(&pool.sleepers, 1);
        while (atomic_load(&pool.epoch) == seen)
            pthread_cond_wait(&bell, &bed);
        atomic_fetch_sub(&pool.sleepers, 1);
        pthread_mutex_unlock(&bed);
    }
}

static void *work(void *self)
{
    for (;;) {
        unsigned seen = atomic_load(&pool.epoch);
        drain((int)(intptr_t)self);
        await_job(seen);
    }
    return NULL;
}

/* A forked child has none of the workers, and may have inherited a held lock or half a job. */
static void reset_in_child(void)
{
    pthread_mutex_init(&bed, NULL);
    pthread_cond_init(&bell, NULL);
    for (int i = 0; i < MAX_THREADS; i++)
        atomic_store(&pool.lanes[i].range, 0);
    atomic_store(&pool.sleepers, 0);
    atomic_store(&pool.taken, false);
    pool.workers = 0;
}

static void watch_forks(void) { pthread_atfork(NULL, NULL, reset_in_child); }

/* Workers start with every signal blocked, so that Ctrl-C reaches the host's own threads. */
static void hire(int workers)
{
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    for (pthread_t thread; pool.workers < workers; pool.workers++) {
        if (pthread_create(&thread, NULL, work, (void *)(intptr_t)(pool.workers + 1)) != 0)
            break;
        pthread_detach(thread);
    }
    pthread_sigmask(SIG_SETMASK, &before, NULL);
}

static bool take_pool(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, watch_forks);
    return !atomic_exchange(&pool.taken, true);
}

void secant_pool_run(secant_job job, void *context, int chunks, int threads)
{
    threads = threads < chunks ? threads : chunks;
    threads = threads < MAX_THREADS ? threads : MAX_THREADS;
    if (threads < 2 || !take_pool()) {
        for (int chunk = 0; chunk < chunks; chunk++)
            job(context, chunk);
        return;
    }
    if (pool.workers < threads - 1)
        hire(threads - 1);

    pool.job = job;
    pool.context = context;
    atomic_store(&pool.threads, threads);
    atomic_store(&pool.unfinished, chunks);
    for (int i = 0; i < threads; i++) {
        int first = chunks * i / threads, last = chunks * (i + 1) / threads;
        atomic_store(&pool.lanes[i].range, (uint32_t)(first << 16 | last));
    }
    atomic_fetch_add(&pool.epoch, 1);
    if (atomic_load(&pool.sleepers) > 0) {
        pthread_mutex_lock(&bed);
        pthread_mutex_unlock(&bed);
        pthread_cond_broadcast(&bell);
    }

    drain(0);
    for (unsigned turn = 1; atomic_load(&pool.unfinished) > 0; turn++)
        relax(turn);
    atomic_store(&pool.taken, false);
}
