/* One process-wide pool of threads that share out the chunks of a sweep. */
#ifndef SECANT_POOL_H
#define SECANT_POOL_H

typedef void (*secant_job)(void *context, int chunk);

/* Calls job once for each chunk in [0, chunks), on up to `threads` threads, the caller among
 * them. Runs on the caller alone while another solve has the pool, or if no thread can start. */
void secant_pool_run(secant_job job, void *context, int chunks, int threads);

#endif
