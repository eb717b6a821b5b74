/* Strings. Only the bytes that an answer depends on are checked, and looking at them is no scheduling point. */
#include "runtime.h"
#include <linux/string.h>

static u8 str_byte(const void *p, size_t i)
{
	ml_check(p + i, 1, false);
	return ((const u8 *)p)[i];
}

/* Copies `length` characters, and ends them. */
static char *str_put(char *dst, const char *src, size_t length)
{
	ml_check(dst, length + 1, true);
	for (size_t i = 0; i < length; i++)
		dst[i] = str_byte(src, i);
	dst[length] = '\0';
	return dst;
}

KERNEL size_t strnlen(const char *s, size_t max)
{
	size_t length = 0;

	while (length < max && str_byte(s, length))
		length++;
	return length;
}

KERNEL size_t strlen(const char *s)
{
	return strnlen(s, SIZE_MAX);
}

KERNEL int strncmp(const char *a, const char *b, size_t max)
{
	for (size_t i = 0; i < max; i++) {
		int difference = str_byte(a, i) - str_byte(b, i);

		if (difference || !a[i])
			return (difference > 0) - (difference < 0);
	}
	return 0;
}

KERNEL int strcmp(const char *a, const char *b)
{
	return strncmp(a, b, SIZE_MAX);
}

KERNEL int memcmp(const void *a, const void *b, size_t size)
{
	int difference = 0;

	for (size_t i = 0; i < size && !difference; i++)
		difference = str_byte(a, i) - str_byte(b, i);
	return difference;
}

static void *str_scan(const void *p, u8 byte, size_t size, bool equal)
{
	for (size_t i = 0; i < size; i++)
		if ((str_byte(p, i) == byte) == equal)
			return (void *)p + i;
	return NULL;
}

KERNEL void *memchr(const void *p, int byte, size_t size)
{
	return str_scan(p, byte, size, true);
}

KERNEL void *memchr_inv(const void *p, int byte, size_t size)
{
	return str_scan(p, byte, size, false);
}

KERNEL char *strchr(const char *s, int c)
{
	while (str_byte(s, 0) != (u8)c)
		if (!*s++)
			return NULL;
	return (char *)s;
}

KERNEL char *strrchr(const char *s, int c)
{
	for (size_t i = strlen(s) + 1; i--;)
		if ((u8)s[i] == (u8)c)
			return (char *)s + i;
	return NULL;
}

KERNEL char *strstr(const char *s, const char *part)
{
	size_t length = strlen(part);

	while (strncmp(s, part, length))
		if (!*s++)
			return NULL;
	return (char *)s;
}

KERNEL char *strcpy(char *dst, const char *src)
{
	return str_put(dst, src, strlen(src));
}

KERNEL char *strncpy(char *dst, const char *src, size_t size)
{
	size_t length = strnlen(src, size);

	memcpy(dst, src, length);
	memset(dst + length, 0, size - length);
	return dst;
}

/* Where strscpy() is a macro, this is the function behind it. */
#ifdef strscpy
KERNEL ssize_t sized_strscpy(char *dst, const char *src, size_t size)
#else
KERNEL ssize_t strscpy(char *dst, const char *src, size_t size)
#endif
{
	size_t length;

	if (!size || WARN_ON(size > INT_MAX))
		return -E2BIG;
	length = strnlen(src, size);
	str_put(dst, src, length < size ? length : size - 1);
	return length < size ? length : -E2BIG;
}

#ifndef strscpy_pad
KERNEL ssize_t strscpy_pad(char *dst, const char *src, size_t size)
{
	ssize_t length = strscpy(dst, src, size);

	if (length >= 0)
		memset(dst + length, 0, size - length);
	return length;
}
#endif

KERNEL char *kmemdup_nul(const char *s, size_t length, gfp_t gfp)
{
	char *copy = s ? ml_alloc(length + 1, gfp, "copied string") : NULL;

	return copy ? str_put(copy, s, length) : NULL;
}

KERNEL char *kstrndup(const char *s, size_t max, gfp_t gfp)
{
	return s ? kmemdup_nul(s, strnlen(s, max), gfp) : NULL;
}

KERNEL char *kstrdup(const char *s, gfp_t gfp)
{
	return kstrndup(s, SIZE_MAX, gfp);
}

#ifdef kmemdup
KERNEL void *kmemdup_noprof(const void *src, size_t size, gfp_t gfp)
#else
KERNEL void *kmemdup(const void *src, size_t size, gfp_t gfp)
#endif
{
	void *copy = ml_alloc(size, gfp, "kmemdup copy");

	return copy && size ? memcpy(copy, src, size) : copy;
}
