/* A V4L2 camera on /dev/zero, for LD_PRELOAD. It starts on automatic exposure, and shows white until that is off.
   PICTURE is a file of 320x240 grey bytes, FRAMES come before it is unplugged, and with BUSY it is in use. */
#define _GNU_SOURCE
#include <errno.h>
#include <linux/videodev2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { WIDTH = 320, HEIGHT = 240, BYTES = WIDTH * HEIGHT, SHORTEST = 2 };
static int camera = -1, frames, automatic = V4L2_EXPOSURE_APERTURE_PRIORITY, exposure = 156, gain = 10;
static unsigned char *buffer;

static int fail(int error) { return errno = error, -1; }

static int *control(unsigned id) {
    return id == V4L2_CID_EXPOSURE_AUTO ? &automatic
         : id == V4L2_CID_EXPOSURE_ABSOLUTE ? &exposure
         : id == V4L2_CID_GAIN ? &gain : NULL;
}

int ioctl(int fd, unsigned long request, void *arg) {
    if (_IOC_TYPE(request) != 'V') return syscall(SYS_ioctl, fd, request, arg);
    struct v4l2_control *setting = arg;
    camera = fd;
    switch ((unsigned)request) {
    case VIDIOC_QUERYCAP:
        ((struct v4l2_capability *)arg)->capabilities = V4L2_CAP_VIDEO_CAPTURE | V4L2_CAP_STREAMING;
        return 0;
    case VIDIOC_S_FMT:
        if (getenv("BUSY")) return fail(EBUSY);
    case VIDIOC_G_FMT:
        ((struct v4l2_format *)arg)->fmt.pix =
            (struct v4l2_pix_format){WIDTH, HEIGHT, V4L2_PIX_FMT_GREY, V4L2_FIELD_NONE, WIDTH, BYTES};
        return 0;
    case VIDIOC_QUERYBUF:
        ((struct v4l2_buffer *)arg)->length = BYTES;
        return 0;
    case VIDIOC_DQBUF:
        if (++frames > atoi(getenv("FRAMES"))) return fail(ENODEV);
        FILE *picture = fopen(getenv("PICTURE"), "rb");
        ((struct v4l2_buffer *)arg)->bytesused = fread(buffer, 1, BYTES, picture);
        ((struct v4l2_buffer *)arg)->length = BYTES;
        if (exposure > SHORTEST) memset(buffer, 255, BYTES);
        return fclose(picture);
    case VIDIOC_QUERYCTRL:
    case VIDIOC_G_CTRL:
        if (!control(setting->id)) return fail(EINVAL);
        if ((unsigned)request == VIDIOC_G_CTRL) setting->value = *control(setting->id);
        return 0;
    case VIDIOC_S_CTRL:
        if (!control(setting->id)) return fail(EINVAL);
        if (control(setting->id) == &exposure && automatic != V4L2_EXPOSURE_MANUAL) return fail(EACCES);
        *control(setting->id) = setting->value;
        if (exposure < SHORTEST) exposure = SHORTEST;
    }
    return 0;
}

void *mmap(void *address, size_t length, int protection, int flags, int fd, off_t offset) {
    void *memory = (void *)syscall(SYS_mmap, address, length, protection | (fd == camera ? PROT_WRITE : 0), flags, fd, offset);
    if (fd == camera && length == BYTES && !buffer) buffer = memory;
    return memory;
}

int munmap(void *address, size_t length) {
    if (address == buffer) buffer = NULL;
    return syscall(SYS_munmap, address, length);
}

void *mmap64(void *, size_t, int, int, int, off_t) __attribute__((alias("mmap")));
