/*
 * Stands in for test_hmm, linked with --wrap. The DEVICE variable says which: "none", "old" (with no ioctl 7), "stock",
 * or "new" (with ioctl 9, and a close that evicts). It keeps track of the last migration of a single page.
 */
#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>

struct command { uint64_t addr, ptr, npages, cpages, faults; };

int __real_open(const char *path, int flags);
int __real_close(int file);

static uint64_t on_device;
static char opened[1024];

static int device_is(const char *name) { return !strcmp(getenv("DEVICE"), name); }
static int fail(int error) { errno = error; return -1; }

int __wrap_open(const char *path, int flags)
{
	if (device_is("none") || strncmp(path, "/dev/hmm_dmirror", 16))
		return fail(ENOENT);
	int file = __real_open("/dev/null", flags);

	opened[file] = 1;
	return file;
}

int __wrap_close(int file)
{
	if (opened[file] && device_is("new"))
		on_device = 0;
	opened[file] = 0;
	return __real_close(file);
}

int __wrap_ioctl(int file, unsigned long request, struct command *command)
{
	static const unsigned char states[] = { 0x00, 0xff, 0x11, 0x15, 0x01, 0x02, 0x02, 0x05, 0x06, 0x21, 0x22, 0x26 };
	void *pages = (void *)command->addr, *buffer = (void *)command->ptr;
	int number = _IOC_NR(request);

	if (fcntl(file, F_GETFD) < 0 || request != _IOWR('H', number, struct command))
		return fail(ENOTTY);
	if (command->npages == 0)
		return fail(EINVAL);
	if (number == 7 && !device_is("old"))
		on_device = 0;
	else if (number == 2 && command->npages == 1)
		on_device = command->addr;
	else if (number == 4 && command->npages == 1)
		*(char *)buffer = on_device == command->addr ? 0x22 : 0x02;
	else if (number == 0 || (number == 9 && device_is("new")))
		memcpy(buffer, pages, command->npages * 4096);
	else if (number == 1)
		memcpy(pages, buffer, command->npages * 4096);
	else if (number == 3)
		command->cpages = 3;
	else if (number == 4)
		memcpy(buffer, states, command->npages);
	else
		return fail(number == 2 ? ENOENT : number == 5 ? EBUSY : number == 6 ? EPERM : EINVAL);
	return 0;
}
