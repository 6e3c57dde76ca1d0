/* SPDX-License-Identifier: GPL-3.0-or-later */
/* Errors, range checks, names and memory. */
#include "base/support.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const char* stbc_version(void) {
    return STBC_VERSION;
}

stbc_status stbc_fail(stbc_error* error, stbc_status status, const char* format, ...) {
    if (error) {
        va_list arguments;
        va_start(arguments, format);
        vsnprintf(error->message, sizeof error->message, format, arguments);
        va_end(arguments);
        error->status = status;
    }
    return status;
}

bool stbc_in_range(const char* what, double value, double low, double high, stbc_error* error) {
    if (value >= low && value <= high) {
        return true;
    }
    stbc_fail(error, STBC_INVALID, "%s must be from %.10g to %.10g, not %.10g", what, low, high,
              value);
    return false;
}

static int folded(char c) {
    return c == '_' ? '-' : tolower((unsigned char)c);
}

bool stbc_same_name(const char* a, const char* b) {
    while (*a && folded(*a) == folded(*b)) {
        a++;
        b++;
    }
    return !*a && !*b;
}

int stbc_find_name(const char* what, const char* name, const char* (*name_at)(int),
                   stbc_error* error) {
    char valid[400] = "";
    for (int i = 0; name_at(i); i++) {
        if (name && stbc_same_name(name, name_at(i))) {
            return i;
        }
        const size_t used = strlen(valid);
        snprintf(valid + used, sizeof valid - used, "%s%s", i ? ", " : "", name_at(i));
    }
    /* Cut at a character boundary and at a line end, so that the message is one line of UTF-8. */
    size_t shown = name ? stbc_min(strcspn(name, "\r\n"), 48) : 0;
    while (shown && (name[shown] & 0xC0) == 0x80) {
        shown--;
    }
    stbc_fail(error, STBC_INVALID, "unknown %s '%.*s'; valid: %s", what, (int)shown,
              name ? name : "", valid);
    return -1;
}

void* stbc_allocate(size_t count, size_t size, stbc_error* error) {
    const size_t alignment = 64;
    const bool fits = !size || count < SIZE_MAX / 2 / size;
    const size_t bytes = (count * size / alignment + 1) * alignment;
    void* memory = fits ? aligned_alloc(alignment, bytes) : NULL;
    if (!memory) {
        stbc_fail(error, STBC_NO_MEMORY, "out of memory for %zu items of %zu bytes", count, size);
        return NULL;
    }
    return memset(memory, 0, bytes);
}
