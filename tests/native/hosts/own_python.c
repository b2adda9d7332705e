/* A host that starts and finalises a Python of its own, outside secant's environment. */
#include <Python.h>

#include <pthread.h>

#include "host.h"

int main(void)
{
    Py_Initialize();
    EXPECT(!PyRun_SimpleString("mark = 1"));
    solve_bowl(NULL);
    EXPECT(PyGILState_Check());

    pthread_t thread;
    PyThreadState *state = PyEval_SaveThread();
    EXPECT(!pthread_create(&thread, NULL, solve_bowl, NULL));
    solve_bowl(NULL);
    EXPECT(!pthread_join(thread, NULL) && !PyGILState_Check());
    PyEval_RestoreThread(state);
    EXPECT(!PyRun_SimpleString("import sys; assert mark == 1 and 'secant' in sys.modules"));

    secant_optimizer *optimizer;
    EXPECT(secant_create(&optimizer) == SECANT_OK);
    EXPECT(Py_FinalizeEx() == 0);
    REFUSED(secant_set_number(optimizer, "gtol", 1), SECANT_ERROR_PYTHON, "finalised");
    Py_Initialize();
    REFUSED(secant_set_number(optimizer, "gtol", 1), SECANT_ERROR_PYTHON, "finalised");
    secant_destroy(optimizer);
    puts("passed");
}
