#include <linux/string.h>
#include "model.h"

static void prints(const char *expected, const char *fmt, ...)
{
	int length = strlen(expected), size = below(length + 1);
	char *whole, *cut = kmalloc(size, SURELY);
	va_list args;

	va_start(args, fmt);
	whole = kvasprintf(SURELY, fmt, args);
	va_end(args);
	EXPECT(!strcmp(whole, expected));
	EXPECT(snprintf(cut, size, "%s", whole) == length);
	EXPECT(scnprintf(cut, size, "%s", whole) == (size ? size - 1 : 0));
	EXPECT(!size || (strlen(cut) == size - 1 && !memcmp(cut, whole, size - 1)));
	kfree(whole);
	kfree(cut);
}

static void test_formats(void)
{
	phys_addr_t address = 0x1234;

	prints("-5 4294967291 fffffffb 17 100%", "%d %u %x %o 100%%", -5, -5, -5, 15);
	prints("-9223372036854775808 ffffffffffffffff 8589934592", "%lld %lx %zu", LLONG_MIN, ULONG_MAX, BIT(33));
	prints("-1 255 -32768", "%hhd %hhu %hd", 255, -1, 32768);
	prints("[   42][42   ][-0042][  042][+42][ 42]", "[%5d][%-5d][%05d][%5.3d][%+d][% d]", 42, 42, -42, 42, 42, 42);
	prints("0x0 0X1F 0x001f 017 0", "%#x %#X %#06x %#o %#o", 0, 31, 31, 15, 0);
	prints("[  ab][ab  ][a][ x]", "[%*s][%*s][%.*s][%2c]", 4, "ab", -4, "ab", 1, "ab", 'x');
	prints("(null) (efault) (efault)", "%s %s %s", NULL, (char *)8, ERR_PTR(-EIO));
	prints("0000000000000abc, 0x0000000000001234.", "%px, %pad.", (void *)0xabc, &address);
	prints("up to ", "up to %n and no further %s", NULL);
	prints("unfinished ", "unfinished %-5l");
}

static void test_strings(void)
{
	static const char text[] = "a/b/c", unended[2] = { 'o', 'k' };
	char buf[4], *copy;

	EXPECT(strlen(text) == 5 && strnlen(text, 9) == 5 && strnlen(unended, 2) == 2);
	EXPECT(strcmp("a", "b") < 0 && strcmp("ab", "a") > 0 && strcmp("\xff", "a") > 0 && !strncmp("abc", "abd", 2));
	EXPECT(memcmp("a\0b", "a\0c", 3) < 0 && !memcmp("a\0b", "a\0c", 2));
	EXPECT(strchr(text, '/') == text + 1 && strchr(text, 0) == text + 5 && !strchr(text, 'z'));
	EXPECT(strrchr(text, '/') == text + 3 && strrchr(text, 'a') == text && !strrchr(text, 'z'));
	EXPECT(strstr(text, "/c") == text + 3 && !strstr(text, "c/"));
	EXPECT(memchr(text, 'b', 3) == text + 2 && !memchr(text, 'b', 2) && memchr_inv(text, 'a', 5) == text + 1);
	EXPECT(strscpy(buf, "abcd", sizeof(buf)) == -E2BIG && !strcmp(buf, "abc"));
	EXPECT(strscpy(buf, "xyz", sizeof(buf)) == 3 && !strcmp(buf, "xyz"));
	EXPECT(strscpy_pad(buf, "x", sizeof(buf)) == 1 && !memcmp(buf, "x\0\0", 4));
	EXPECT(!kstrdup(NULL, SURELY));
	EXPECT(!strcmp(copy = kstrndup(text, 3, SURELY), "a/b"));
	kfree(copy);
	EXPECT(!memcmp(copy = kmemdup(unended, 2, SURELY), "ok", 2));
	kfree(copy);
}

void test_text(void)
{
	test_formats();
	test_strings();
}
