/* TEST_PROTECT(), a call of setjmp() that every kind of runner makes before a test and before its teardown.
 */
#ifndef REPEAT_ADAPTERS_UNITY_PROTECT_H
#define REPEAT_ADAPTERS_UNITY_PROTECT_H

#include <setjmp.h>
#include <stdbool.h>

/* Lies just below the caller's frame. */
typedef struct ProtectCall {
    _Alignas(16) char registers[400];
    void *buffer;
    void *return_address;
} ProtectCall;

/* Calls `observer` before each setjmp() of the program. If it gives false, the protected code is passed over.
 */
void protect_hook(bool (*observer)(ProtectCall *call));
/* Makes a copied call once more. Its caller must not have returned. */
_Noreturn void protect_again(ProtectCall *copy);

#endif
