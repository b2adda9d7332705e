/* How fast this machine can read memory: the floor under any limited-memory iteration. */
#define _GNU_SOURCE
#include <math.h>
#include <omp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#ifdef __AVX512F__
#define LANE_BYTES 64
#elif defined __AVX2__
#define LANE_BYTES 32
#else
#define LANE_BYTES 16
#endif

/* Integer lanes: the latency of a floating-point sum would be the limit inside the caches. */
typedef uint64_t lane __attribute__((vector_size(LANE_BYTES)));

enum {
    HUGE_PAGE = 2 << 20,
    UNROLL = 4,
    MAX_STREAMS = 8,
    TRIALS = 3,
    BYTES_PER_TRIAL = 200 << 20, /* enough to hide the cost of the barriers */
};

/* Reads `count` lanes as several interleaved streams, which can keep more misses in flight. */
static inline void read_lanes(const lane *data, int64_t count, int streams)
{
    const int64_t length = count / streams;
    lane sums[UNROLL] = {{0}};
    for (int64_t i = 0; i + UNROLL <= length; i += UNROLL)
        for (int stream = 0; stream < streams; stream++)
            for (int k = 0; k < UNROLL; k++)
                sums[k] ^= data[stream * length + i + k];
    volatile lane sink = sums[0] ^ sums[1] ^ sums[2] ^ sums[3];
    (void)sink;
    __asm__ volatile("" ::: "memory"); /* Every pass must read again. */
}

/* The best time in seconds for `threads` threads to read `bytes` once; NaN without the memory. */
double stream_seconds(int64_t bytes, int threads)
{
    const int64_t count = bytes / threads / LANE_BYTES;
    const int64_t share = (count * LANE_BYTES / HUGE_PAGE + 1) * HUGE_PAGE;
    const int64_t passes = BYTES_PER_TRIAL / bytes + 1;
    char *memory = aligned_alloc(HUGE_PAGE, share * threads);
    if (memory == NULL)
        return NAN;
#ifdef MADV_HUGEPAGE
    madvise(memory, share * threads, MADV_HUGEPAGE);
#endif

    double best = INFINITY;
#pragma omp parallel num_threads(threads)
    {
        lane *mine = (lane *)(memory + share * omp_get_thread_num());
        memset(mine, 1, share);
        for (int trial = 0; trial < TRIALS; trial++)
            for (int streams = 1; streams <= MAX_STREAMS; streams *= 2) {
#pragma omp barrier
                const double start = omp_get_wtime();
#pragma omp barrier
                for (int64_t pass = 0; pass < passes; pass++) {
                    if (streams == 1) /* a constant, so that the inner loop disappears */
                        read_lanes(mine, count, 1);
                    else
                        read_lanes(mine, count, streams);
                }
#pragma omp barrier
#pragma omp master
                best = fmin(best, (omp_get_wtime() - start) / passes);
            }
    }
    /* Idle threads would spin into the next measurement. */
    omp_pause_resource_all(omp_pause_soft);
    free(memory);
    return best;
}
