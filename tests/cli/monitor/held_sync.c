/* Preloaded, this stands for a disk that takes its time: syncing waits while the file $HOLD exists. */
#define _GNU_SOURCE
#include <fcntl.h>
#include <stdlib.h>
#include <sys/syscall.h>
#include <unistd.h>

static int held(long call, int file) {
    int hold;
    while ((hold = open(getenv("HOLD"), O_WRONLY | O_APPEND)) >= 0) {
        write(hold, ".", 1);
        close(hold);
        usleep(10000);
    }
    return syscall(call, file);
}

int fsync(int file) { return held(SYS_fsync, file); }
int fdatasync(int file) { return held(SYS_fdatasync, file); }
