/* Formatting. It has no scheduling points, so the rest of the runtime may use it anywhere. */
#include "runtime.h"
#include <linux/kernel.h>
#include <linux/string.h>

#define FMT_MAX_WIDTH 32767

struct fmt_out {
	char *buf;
	size_t size;
	size_t length; /* of the whole text, whether it fits or not */
};

struct fmt_spec {
	bool left, zeros, alternate;
	char sign; /* what stands before a number that is not negative, or 0 */
	int width;
	int precision; /* negative if none was given */
	int bits;
};

static void fmt_format(struct fmt_out *out, const char *fmt, va_list *args);

static char fmt_peek(const char *p)
{
	ml_check(p, 1, false);
	return *p;
}

static void fmt_repeat(struct fmt_out *out, char c, long count)
{
	for (; count > 0; count--, out->length++) {
		if (out->length + 1 >= out->size)
			continue;
		ml_check(out->buf + out->length, 1, true);
		out->buf[out->length] = c;
	}
}

static void fmt_padded(struct fmt_out *out, const struct fmt_spec *spec, const char *text, long length)
{
	fmt_repeat(out, ' ', spec->left ? 0 : spec->width - length);
	for (long i = 0; i < length; i++)
		fmt_repeat(out, text[i], 1);
	fmt_repeat(out, ' ', spec->left ? spec->width - length : 0);
}

/* What Linux prints in place of following a pointer that is plainly bad. */
static const char *fmt_excuse(const void *p)
{
	if (!p)
		return "(null)";
	return (unsigned long)p < 4096 || IS_ERR(p) ? "(efault)" : NULL;
}

static void fmt_string(struct fmt_out *out, const struct fmt_spec *spec, const char *text)
{
	text = fmt_excuse(text) ?: text;
	fmt_padded(out, spec, text, strnlen(text, spec->precision < 0 ? SIZE_MAX : spec->precision));
}

static void fmt_number(struct fmt_out *out, const struct fmt_spec *spec, u64 value, char conversion)
{
	bool is_signed = conversion == 'd' || conversion == 'i';
	int base = conversion == 'o' ? 8 : conversion == 'x' || conversion == 'X' ? 16 : 10;
	int unused = 64 - spec->bits, count = 0, prefixes = 0, zeros, gap;
	char digits[22], prefix[2];

	value = is_signed ? (s64)(value << unused) >> unused : value << unused >> unused;
	if (is_signed && (s64)value < 0) {
		prefix[prefixes++] = '-';
		value = -value;
	} else if (is_signed && spec->sign) {
		prefix[prefixes++] = spec->sign;
	} else if (spec->alternate && (base == 16 || (base == 8 && value))) {
		prefix[prefixes++] = '0';
		if (base == 16)
			prefix[prefixes++] = conversion;
	}
	do
		digits[count++] = (conversion == 'X' ? "0123456789ABCDEF" : "0123456789abcdef")[value % base];
	while (value /= base);

	zeros = spec->precision > count ? spec->precision - count : 0;
	gap = spec->width - prefixes - zeros - count;
	fmt_repeat(out, ' ', spec->left || spec->zeros ? 0 : gap);
	for (int i = 0; i < prefixes; i++)
		fmt_repeat(out, prefix[i], 1);
	fmt_repeat(out, '0', !spec->left && spec->zeros ? gap : 0);
	fmt_repeat(out, '0', zeros);
	while (count)
		fmt_repeat(out, digits[--count], 1);
	fmt_repeat(out, ' ', spec->left ? gap : 0);
}

/* %pV, %pa and %pe say what they stand for. Every other extension prints the pointer itself. */
static void fmt_pointer(struct fmt_out *out, struct fmt_spec *spec, const void *p, char extension)
{
	spec->bits = 64;
	if ((extension == 'V' || extension == 'a') && fmt_excuse(p)) {
		fmt_string(out, spec, p);
	} else if (extension == 'V') {
		const struct va_format *inner = p;
		va_list args;

		ml_check(inner, sizeof(*inner), false);
		ml_check(inner->va, sizeof(*inner->va), false);
		va_copy(args, *inner->va);
		fmt_format(out, inner->fmt, &args);
		va_end(args);
	} else if (extension == 'a') {
		ml_check(p, sizeof(phys_addr_t), false);
		spec->alternate = true;
		spec->precision = 16;
		fmt_number(out, spec, *(const phys_addr_t *)p, 'x');
	} else if (extension == 'e' && IS_ERR(p)) {
		fmt_number(out, spec, PTR_ERR(p), 'd');
	} else {
		if (!spec->width)
			spec->precision = 16;
		fmt_number(out, spec, (unsigned long)p, 'x');
	}
}

static bool fmt_take(const char **fmt, char c)
{
	if (fmt_peek(*fmt) != c)
		return false;
	++*fmt;
	return true;
}

static bool fmt_between(char c, char low, char high)
{
	return c >= low && c <= high;
}

/* A width or a precision: digits, or a star for the next argument. */
static int fmt_amount(const char **fmt, va_list *args)
{
	long amount = 0;

	if (fmt_take(fmt, '*'))
		amount = va_arg(*args, int);
	else
		for (; fmt_between(fmt_peek(*fmt), '0', '9'); ++*fmt)
			amount = amount > FMT_MAX_WIDTH ? amount : amount * 10 + **fmt - '0';
	return amount > FMT_MAX_WIDTH ? FMT_MAX_WIDTH : amount < -FMT_MAX_WIDTH ? -FMT_MAX_WIDTH : amount;
}

/* Reads what stands between a % and its conversion. */
static struct fmt_spec fmt_parse(const char **fmt, va_list *args)
{
	struct fmt_spec spec = { .precision = -1, .bits = 32 };

	for (;;) {
		if (fmt_take(fmt, '-'))
			spec.left = true;
		else if (fmt_take(fmt, '0'))
			spec.zeros = true;
		else if (fmt_take(fmt, '#'))
			spec.alternate = true;
		else if (fmt_take(fmt, '+'))
			spec.sign = '+';
		else if (fmt_take(fmt, ' '))
			spec.sign = spec.sign ?: ' ';
		else
			break;
	}
	spec.width = fmt_amount(fmt, args);
	if (spec.width < 0) {
		spec.left = true;
		spec.width = -spec.width;
	}
	if (fmt_take(fmt, '.')) {
		spec.precision = fmt_amount(fmt, args);
		if (spec.precision < 0)
			spec.precision = 0;
	}
	if (fmt_take(fmt, 'h')) {
		spec.bits = fmt_take(fmt, 'h') ? 8 : 16;
	} else if (fmt_take(fmt, 'l') || fmt_take(fmt, 'L') || fmt_take(fmt, 'z') || fmt_take(fmt, 't')) {
		fmt_take(fmt, 'l');
		spec.bits = 64;
	}
	return spec;
}

static void fmt_format(struct fmt_out *out, const char *fmt, va_list *args)
{
	char c;

	while ((c = fmt_peek(fmt++))) {
		struct fmt_spec spec;

		if (c != '%') {
			fmt_repeat(out, c, 1);
			continue;
		}
		spec = fmt_parse(&fmt, args);
		switch (c = fmt_peek(fmt++)) {
		case '%':
			fmt_repeat(out, c, 1);
			break;
		case 'c':
			c = va_arg(*args, int);
			fmt_padded(out, &spec, &c, 1);
			break;
		case 's':
			fmt_string(out, &spec, va_arg(*args, const char *));
			break;
		case 'p':
			fmt_pointer(out, &spec, va_arg(*args, const void *), fmt_peek(fmt));
			while (fmt_between(fmt_peek(fmt) | 0x20, 'a', 'z') || fmt_between(*fmt, '0', '9'))
				fmt++;
			break;
		case 'd': case 'i': case 'u': case 'o': case 'x': case 'X':
			fmt_number(out, &spec, spec.bits == 64 ? va_arg(*args, u64) : va_arg(*args, u32), c);
			break;
		default:
			/* The remaining arguments can no longer be told apart, so the text ends here, as in Linux. */
			return;
		}
	}
}

KERNEL int vsnprintf(char *buf, size_t size, const char *fmt, va_list args)
{
	struct fmt_out out = { .buf = buf, .size = size };
	va_list rest;

	if (WARN_ON(size > INT_MAX))
		return 0;
	va_copy(rest, args);
	fmt_format(&out, fmt, &rest);
	va_end(rest);
	if (size) {
		char *end = buf + (out.length < size ? out.length : size - 1);

		ml_check(end, 1, true);
		*end = '\0';
	}
	return out.length;
}

KERNEL int vscnprintf(char *buf, size_t size, const char *fmt, va_list args)
{
	size_t length = size ? vsnprintf(buf, size, fmt, args) : 0;

	return length && length >= size ? size - 1 : length;
}

KERNEL int vsprintf(char *buf, const char *fmt, va_list args)
{
	return vsnprintf(buf, INT_MAX, fmt, args);
}

KERNEL char *kvasprintf(gfp_t gfp, const char *fmt, va_list args)
{
	/* vsnprintf() works on a copy of the arguments, so they can be given twice. */
	size_t size = vsnprintf(NULL, 0, fmt, args) + 1;
	char *text = ml_alloc(size, gfp, "kasprintf string");

	if (text)
		vsnprintf(text, size, fmt, args);
	return text;
}

/* Calls the va_list form of a function, with the caller's `fmt` and what follows it. */
#define fmt_forward(function, ...) ({					\
	va_list args;							\
	va_start(args, fmt);						\
	__auto_type result = function(__VA_ARGS__, fmt, args);		\
	va_end(args);							\
	result;								\
})

KERNEL int snprintf(char *buf, size_t size, const char *fmt, ...)
{
	return fmt_forward(vsnprintf, buf, size);
}

KERNEL int scnprintf(char *buf, size_t size, const char *fmt, ...)
{
	return fmt_forward(vscnprintf, buf, size);
}

KERNEL int sprintf(char *buf, const char *fmt, ...)
{
	return fmt_forward(vsprintf, buf);
}

KERNEL char *kasprintf(gfp_t gfp, const char *fmt, ...)
{
	return fmt_forward(kvasprintf, gfp);
}
