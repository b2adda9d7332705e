/* A host without Python: threads race to start it, and the process's settings survive. */
#define _GNU_SOURCE
#include <fenv.h>
#include <locale.h>
#include <pthread.h>
#include <signal.h>

#include "host.h"

enum { THREADS = 4, STANDARD_SIGNALS = 32 };

static void on_signal(int number) { (void)number; }

static void solve_in_threads(void)
{
    pthread_t threads[THREADS];
    REFUSED(secant_create(NULL), SECANT_ERROR_ARGUMENT, "null pointer");
    for (int i = 0; i < THREADS; i++)
        EXPECT(!pthread_create(&threads[i], NULL, solve_bowl, NULL));
    for (int i = 0; i < THREADS; i++)
        EXPECT(!pthread_join(threads[i], NULL));
}

static void *make_a_mistake(void *optimizer)
{
    EXPECT(!*secant_error_message());
    REFUSED(secant_set_number(optimizer, "gtol", -1), SECANT_ERROR_ARGUMENT, "gtol");
    return NULL;
}

static void keep_messages_apart(void)
{
    pthread_t thread;
    secant_optimizer *optimizer;
    EXPECT(secant_create(&optimizer) == SECANT_OK);
    EXPECT(!pthread_create(&thread, NULL, make_a_mistake, optimizer));
    EXPECT(!pthread_join(thread, NULL));
    EXPECT(strstr(secant_error_message(), "null pointer"));
    secant_destroy(optimizer);
}

int main(void)
{
    struct sigaction before[STANDARD_SIGNALS], after;
    signal(SIGINT, SIG_DFL); /* the disposition that Python would take over */
    signal(SIGPIPE, on_signal);
    for (int i = 1; i < STANDARD_SIGNALS; i++)
        sigaction(i, NULL, &before[i]);
    fesetround(FE_UPWARD);

    solve_in_threads();
    solve_bowl(NULL); /* after the thread that started Python has ended */
    keep_messages_apart();

    for (int i = 1; i < STANDARD_SIGNALS; i++)
        EXPECT(!sigaction(i, NULL, &after) && after.sa_handler == before[i].sa_handler);
    EXPECT(!strcmp(setlocale(LC_ALL, NULL), "C") && !getenv("LC_CTYPE"));
    EXPECT(fegetround() == FE_UPWARD);
    puts("passed");
}
