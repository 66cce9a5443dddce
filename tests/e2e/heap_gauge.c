/*
 * Preloaded into a process, it keeps the number and the size of its live heap blocks in the file
 * that HEAP_GAUGE names, as two 64-bit numbers. It also keeps /proc/PID/fd readable to the tests.
 */
#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdint.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

// NOLINTBEGIN(*-reserved-identifier,cert-dcl*,readability-*): glibc's names
void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void *__libc_memalign(size_t alignment, size_t size);
void __libc_free(void *block);
int prctl(int option, ...);

static _Atomic int64_t unmapped[2];
static _Atomic int64_t *gauge = unmapped;

/* Children are not counted. */
__attribute__((constructor)) static void map_gauge(void)
{
    const char *path = getenv("HEAP_GAUGE");
    const int fd = path != NULL ? open(path, O_RDWR) : -1;
    gauge = mmap(NULL, sizeof unmapped, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    close(fd);
    unsetenv("LD_PRELOAD");
}

static void *count(void *block, int64_t change)
{
    if (block != NULL) {
        gauge[0] += change;
        gauge[1] += change * (int64_t)malloc_usable_size(block);
    }
    return block;
}

void *malloc(size_t size)
{
    return count(__libc_malloc(size), 1);
}

void *calloc(size_t number, size_t size)
{
    return count(__libc_calloc(number, size), 1);
}

void *realloc(void *block, size_t size)
{
    return count(__libc_realloc(count(block, -1), size), 1);
}

void *aligned_alloc(size_t alignment, size_t size)
{
    return count(__libc_memalign(alignment, size), 1);
}

int posix_memalign(void **block, size_t alignment, size_t size)
{
    *block = aligned_alloc(alignment, size);
    return *block != NULL ? 0 : ENOMEM;
}

void free(void *block)
{
    __libc_free(count(block, -1));
}

/* keyturn calls it only to forbid core dumps, which also closes /proc/PID/fd to its own user. */
int prctl(int option, ...)
{
    (void)option;
    return 0;
}
// NOLINTEND(*-reserved-identifier,cert-dcl*,readability-*)
