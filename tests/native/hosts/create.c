/* Prints the code and message of secant_create, and then of secant_set_comm. */
#include "host.h"

int main(void)
{
    secant_optimizer *optimizer;
    int code = secant_create(&optimizer);
    if (code == SECANT_OK)
        code = secant_set_comm(optimizer, 0);
    else
        EXPECT(!optimizer && secant_create(&optimizer) == code);
    printf("%d %s\n", code, secant_error_message());
    secant_destroy(optimizer);
}
