/* printk, warnings, and the two ways in which the runtime ends a run. */
#include "runtime.h"
#include <linux/device.h>

#define LINE_SIZE 512

void BRIDGE(print)(u32 text);
void BRIDGE(warn)(u32 title, u32 text);
void __noreturn BRIDGE(bug)(u32 text);
void __noreturn BRIDGE(misuse)(u32 title, u32 rule);
void __noreturn BRIDGE(unmodelled)(u32 what);

void ml_misuse(const char *title, const char *rule)
{
	js_misuse(PTR(title), PTR(rule));
}

void ml_unmodelled(const char *what)
{
	js_unmodelled(PTR(what));
}

void ml_bug(const char *text)
{
	js_bug(PTR(text));
}

static void warn_with(const char *text, const char *format, va_list args)
{
	char line[LINE_SIZE] = "";

	if (format)
		vsnprintf(line, sizeof(line), format, args);
	js_warn(PTR(text ?: format ?: "WARN"), PTR(line));
}

#define WITH_ARGUMENTS(last, statement) do { \
	va_list args; \
	va_start(args, last); \
	statement; \
	va_end(args); \
} while (0)

void ml_warn(const char *text, const char *format, ...)
{
	WITH_ARGUMENTS(format, warn_with(text, format, args));
}

KERNEL void warn_slowpath_fmt(const char *file, const int line, unsigned int taint, const char *format, ...)
{
	WITH_ARGUMENTS(format, warn_with(NULL, format, args));
}

KERNEL_AS(panic, void, (const char *format, ...))
{
	ml_bug(format);
}

static int print_at(int level, const char *format, va_list args)
{
	char line[LINE_SIZE];
	int length;

	if (mirrorlab_driver.loglevel && level >= mirrorlab_driver.loglevel)
		return 0;
	length = vsnprintf(line, sizeof(line), format, args);
	js_print(PTR(line));
	return length;
}

KERNEL_AS(vprintk, int, (const char *format, va_list args))
{
	int level = LOGLEVEL_WARNING;

	ml_check(format, 1, false);
	for (; format[0] == KERN_SOH_ASCII && format[1]; format += 2)
		if (format[1] >= '0' && format[1] <= '7')
			level = format[1] - '0';
	return print_at(level, format, args);
}

KERNEL int _printk(const char *format, ...)
{
	int length;

	WITH_ARGUMENTS(format, length = ml_as_vprintk(format, args));
	return length;
}

#define DEVICE_PRINTK(name, level) \
	KERNEL void _dev_##name(const struct device *dev, const char *format, ...) \
	{ \
		WITH_ARGUMENTS(format, print_at(level, format, args)); \
	}
DEVICE_PRINTK(crit, LOGLEVEL_CRIT)
DEVICE_PRINTK(err, LOGLEVEL_ERR)
DEVICE_PRINTK(warn, LOGLEVEL_WARNING)
DEVICE_PRINTK(notice, LOGLEVEL_NOTICE)
DEVICE_PRINTK(info, LOGLEVEL_INFO)

KERNEL void _dev_printk(const char *level, const struct device *dev, const char *format, ...)
{
	WITH_ARGUMENTS(format, print_at(level[1] - '0', format, args));
}

/* A limit by real time would make two runs of one schedule differ. */
KERNEL int ___ratelimit(struct ratelimit_state *state, const char *function)
{
	return 1;
}

KERNEL void dump_stack(void)
{
}

KERNEL const char *dev_driver_string(const struct device *dev)
{
	return mirrorlab_driver.name ?: "driver";
}

KERNEL_AS(__copy_overflow, void, (int size, unsigned long count))
{
	ml_warn("a user copy is larger than its buffer", NULL);
}
