// SPDX-License-Identifier: GPL-2.0
/* The command on containers that record their types, against the bytes that the library sees. */
// kernels: one
// engines: module embedded
#include <float.h>
#include <math.h>

#include "support/cli.h"
#include "support/harness.h"

struct blob {
	const void *data;
	size_t len;
};

#define BYTES(literal)	((struct blob){ literal, sizeof(literal) - 1 })
#define NUMBER(number)	((struct blob){ &(int64_t){ number }, 8 })
#define REAL(real)	((struct blob){ &(double){ real }, 8 })
#define ORDERED_ONE	"\x80\0\0\0\0\0\0\1"

/* Whether it succeeds, and prints just this. */
#define prints(wanted, ...)	as_expected(!txmem(__VA_ARGS__) && !strcmp(ran.out, wanted))

static struct txm_region *region;
static const struct txm_map *map;
static const struct txm_tree *tree;
static const struct txm_queue *queue;

static int record(struct txm_tx *tx, void *arg)
{
	const struct txm_types *types = arg;

	return txm_set_types(tx, map, types) ?: txm_set_types(tx, tree, types) ?:
	       txm_set_types(tx, queue, &(struct txm_types){ .values = types->values });
}

/* For the map "m", the tree "t" and the queue "q". */
static void set_types(uint32_t keys, uint32_t values)
{
	REQUIRE(!txm_atomically(region, record, &(struct txm_types){ keys, values }));
}

static bool map_has(struct blob key, struct blob value)
{
	char found[256];
	size_t len;

	return !txm_map_get_now(region, map, key.data, key.len, found, sizeof(found), &len) &&
	       len == value.len && !memcmp(found, value.data, len);
}

static bool tree_has(struct blob key, struct blob value)
{
	char found[256];
	size_t len;

	return !txm_tree_get_now(region, tree, key.data, key.len, found, sizeof(found), &len) &&
	       len == value.len && !memcmp(found, value.data, len);
}

static void tree_put(struct blob key, struct blob value)
{
	REQUIRE(!txm_tree_put_now(region, tree, key.data, key.len, value.data, value.len));
}

FIXTURE(cli) {};

FIXTURE_SETUP(cli)
{
	isolate();
	region = named_region("r", TXM_CONFIG());
	REQUIRE(!txm_map_open_now(region, "m", O_CREAT, &map) &&
		!txm_tree_open_now(region, "t", O_CREAT, &tree) &&
		!txm_queue_open_now(region, "q", O_CREAT, 0, &queue));
}

FIXTURE_TEARDOWN(cli)
{
	txm_close(region);
}

TEST_F(cli, put_records_types_and_list_shows_them)
{
	set_types(TXM_AS_TEXT, TXM_AS_PICKLE);
	EXPECT_EQ(0, txmem("put", "-ctree", "--keys=number", "--values=json", "r", "n", "1", "{}"));
	EXPECT_EQ(0, txmem("put", "-cmap", "r", "plain", "k", "v"));
	EXPECT_TRUE(refuses(1, "n already exists, with keys of type number and values of type json",
			    "put", "-ctree", "--values=text", "r", "n", "1", "2"));
	EXPECT_TRUE(refuses(1, "not a whole", "put", "-cmap", "--keys=number", "r", "x", "k", "v"));
	EXPECT_TRUE(refuses(2, "'--create map'", "put", "--keys=text", "r", "m", "k", "v"));
	EXPECT_TRUE(refuses(2, "number or tuple", "put", "-cmap", "--keys=float", "r", "x", "1"));

	EXPECT_EQ(0, txmem("list", "r"));
	EXPECT_TRUE(printed("ENTRIES  KEYS    VALUES\n") && printed("0  text    pickle\n") &&
		    printed("1  number  json\n") && printed("0  -       pickle\n") &&
		    !strstr(ran.out, "\nx "));
	EXPECT_EQ(0, txmem("list", "--json", "r"));
	EXPECT_TRUE(printed("\"tree\",\"entries\":1,\"keys\":\"number\",\"values\":\"json\"}") &&
		    printed("\"map\",\"entries\":1,\"keys\":\"bytes\",\"values\":\"bytes\"}") &&
		    printed("\"queue\",\"entries\":0,\"values\":\"pickle\"}"));
	ASSERT_EQ(0, txm_tree_open_now(region, "n", 0, &tree));
	EXPECT_TRUE(tree_has(BYTES(ORDERED_ONE), BYTES("{}")));
}

TEST_F(cli, numbers)
{
	set_types(TXM_AS_NUMBER, TXM_AS_NUMBER);
	EXPECT_TRUE(prints("{\"key\":1}\n", "put", "--json", "r", "m", "1", "0"));
	EXPECT_TRUE(refuses(1, "m has values of type number, and this one is not a whole number",
			    "put", "r", "m", "1", "1.5"));
	EXPECT_TRUE(refuses(1, "64 bits", "put", "r", "m", "1", "9223372036854775808"));
	EXPECT_TRUE(refuses(1, "64 bits", "put", "r", "m", "1"));
	EXPECT_TRUE(map_has(NUMBER(1), NUMBER(0)));
	EXPECT_TRUE(prints("0\n", "get", "r", "m", "1"));

	EXPECT_EQ(0, shell("echo -7 | txmem put r t 1"));
	EXPECT_TRUE(tree_has(BYTES(ORDERED_ONE), NUMBER(-7)));
	EXPECT_EQ(0, txmem("put", "--", "r", "t", "-9223372036854775808", "9223372036854775807"));
	EXPECT_TRUE(prints("-9223372036854775808\t9223372036854775807\n1\t-7\n", "list", "r", "t"));
	EXPECT_TRUE(refuses(1, "t has keys of type number", "del", "r", "t", "one"));
	EXPECT_EQ(0, txmem("del", "--", "r", "t", "-9223372036854775808"));
	EXPECT_TRUE(prints("[{\"key\":1,\"value\":-7}]\n", "list", "--json", "r", "t"));
}

TEST_F(cli, floats)
{
	const double reals[] = {
		0.1, 0.1 + 0.2, -0.0, 100, 1e16, 0.00001, DBL_TRUE_MIN, 1.0 / (1ULL << 44), NAN,
		-INFINITY,
	};
	size_t i;

	set_types(TXM_AS_TEXT, TXM_AS_FLOAT);
	EXPECT_EQ(0, shell("txmem put r m a 0 && echo -inf | txmem put r m b && "
			   "txmem put -n r m c 2.5 && txmem put r m d nan"));
	EXPECT_TRUE(refuses(1, "is not a number", "put", "r", "m", "a", "1,5"));
	EXPECT_TRUE(refuses(1, "too large for a float", "put", "r", "m", "a", "1e999"));
	EXPECT_TRUE(map_has(BYTES("a"), REAL(0)) && map_has(BYTES("b"), REAL(-INFINITY)) &&
		    map_has(BYTES("c"), REAL(2.5)) && map_has(BYTES("d"), REAL(NAN)));
	EXPECT_TRUE(prints("2.5\n", "get", "--number", "r", "m", "c"));
	tree_put(BYTES("\"0.10\\"), REAL(1.23456789));
	EXPECT_TRUE(prints("{\"key\":\"\\\"0.10\\\\\",\"value\":1.23456789}\n",
			   "get", "--json", "r", "t", "\"0.10\\"));

	for (i = 0; i < ARRAY_SIZE(reals); i++)
		ASSERT_EQ(0, txm_queue_push_now(region, queue, &reals[i], 8));
	EXPECT_TRUE(prints("0.1\n0.30000000000000004\n-0.0\n100.0\n1e+16\n1e-05\n5e-324\n"
			   "5.684341886080802e-14\nnan\n-inf\n", "list", "r", "q"));
	EXPECT_TRUE(prints("0.1\n", "drain", "-n1", "r", "q"));
	EXPECT_TRUE(prints("433333\\xd3?\n", "drain", "-n1", "--bytes", "r", "q"));
	EXPECT_TRUE(prints("[{\"item\":-0.0},\n{\"item\":100.0},\n{\"item\":1e+16},\n"
			   "{\"item\":1e-05},\n{\"item\":5e-324},\n"
			   "{\"item\":5.684341886080802e-14},\n{\"item\":\"nan\"},\n"
			   "{\"item\":\"-inf\"}]\n", "drain", "--json", "r", "q"));
}

#define TUPLE		"[1,\"a\\u0000\",null,true,false,0.1,[{\"hex\":\"00ff\"},[]]]"
#define EXTREMES	"[{\"float\":\"-inf\"},9007199254740993,1e+19,{\"float\":\"inf\"}]"

TEST_F(cli, tuples)
{
	char large[TXM_MAX_KEY + 8];

	set_types(TXM_AS_TUPLE, TXM_AS_BYTES);
	EXPECT_EQ(0, txmem("put", "r", "t", TUPLE, "v"));
	EXPECT_TRUE(tree_has(BYTES("\4\xbf\xf0\0\0\0\0\0\0\0\0\6a\0\xff\0\1\3\2"
				   "\4\xbf\xb9\x99\x99\x99\x99\x99\x9a\0\0\7\5\0\xff\xff\0\7\0\0"),
			     BYTES("v")));
	EXPECT_TRUE(prints("{\"key\":" TUPLE ",\"value\":\"v\"}\n", "get", "-j", "r", "t", TUPLE));
	EXPECT_EQ(0, txmem("put", "r", "t", EXTREMES, "w"));
	EXPECT_EQ(0, txmem("put", "r", "t", " [ ] ", "x"));

	EXPECT_TRUE(refuses(1, "not a JSON array", "put", "r", "t", "1", "v"));
	EXPECT_TRUE(refuses(1, "NaN", "put", "r", "t", "[{\"float\":\"nan\"}]", "v"));
	EXPECT_TRUE(refuses(1, "an object other than", "put", "r", "t", "[{}]", "v"));
	EXPECT_TRUE(refuses(1, "pairs of hex", "put", "r", "t", "[{\"hex\":\"0g\"}]", "v"));
	EXPECT_TRUE(refuses(1, "16 deep", "get", "r", "t", "[[[[[[[[[[[[[[[[[]]]]]]]]]]]]]]]]]"));
	sprintf(large, "[\"%*s\"]", TXM_MAX_KEY - 1, "");
	EXPECT_TRUE(refuses(1, "longer than 4096", "put", "r", "t", large, "v"));
	/* The limit is on the key, and not on its text. */
	sprintf(large, "[\"%*s\"]", TXM_MAX_KEY - 2, "");
	EXPECT_EQ(0, txmem("put", "r", "m", large, "v"));
	EXPECT_TRUE(prints("[]\tx\n" EXTREMES "\tw\n" TUPLE "\tv\n", "list", "r", "t"));
}

TEST_F(cli, json)
{
	static const char *const wrong[][2] = {
		{ "", "ends too early" }, { "{\"a\":[1", "ends too early" }, { "NaN", "byte 1" },
		{ "[1,]", "byte 4" }, { "{1:2}", "byte 2" }, { "[1}", "byte 3" },
		{ "01", "byte 2" }, { "1.e1", "byte 3" }, { "\"\\u12g4\"", "byte 6" },
		{ "\"\t\"", "byte 2" }, { "\"\xff\"", "not UTF-8" },
	};
	static const char sound[] = " {\"\\u0000\\n\": [123456789012345678901234567890, -0.5E+999,"
				    " {}, []], \"\":[true,false,null]}";
	size_t i;

	set_types(TXM_AS_BYTES, TXM_AS_JSON);
	EXPECT_EQ(0, txmem("put", "r", "m", "k", sound));
	for (i = 0; i < ARRAY_SIZE(wrong); i++)
		EXPECT_TRUE(refuses(1, wrong[i][1], "put", "r", "m", "k", wrong[i][0]));
	shell("printf '1\\0002' | txmem put r m k");
	EXPECT_TRUE(refused(1, "m has values of type json, and this one is not JSON"));
	EXPECT_TRUE(map_has(BYTES("k"), BYTES(sound)));
	EXPECT_EQ(0, shell("echo 12 | txmem put r m k"));
	EXPECT_TRUE(prints("{\"key\":\"k\",\"value\":\"12\"}\n", "get", "--json", "r", "m", "k"));
}

TEST_F(cli, a_raw_number_can_be_piped_into_another_map)
{
	set_types(TXM_AS_TEXT, TXM_AS_NUMBER);
	EXPECT_EQ(0, shell("txmem put r m k 10 && txmem get --raw r m k | txmem put r t k"));
	EXPECT_TRUE(tree_has(BYTES("k"), NUMBER(10)));
	EXPECT_NE(0, shell("echo fifteen | txmem put r t k"));
	EXPECT_EQ(0, shell("echo 1234567 | txmem put r t k"));
	EXPECT_TRUE(tree_has(BYTES("k"), NUMBER(1234567)));
}

TEST_F(cli, text_and_pickles)
{
	set_types(TXM_AS_TEXT, TXM_AS_TEXT);
	EXPECT_EQ(0, shell("echo 12 | txmem put r m \xc3\xa9"));
	EXPECT_TRUE(refuses(1, "values of type text, and this one is not UTF-8",
			    "put", "r", "m", "\xc3\xa9", "\xc3"));
	EXPECT_TRUE(refuses(1, "takes no --number", "put", "-n", "r", "m", "\xc3\xa9", "1"));
	EXPECT_TRUE(map_has(BYTES("\xc3\xa9"), BYTES("12\n")));
	EXPECT_TRUE(refuses(1, "keys of type text", "put", "r", "t", "\xff", "v"));
	tree_put(BYTES("\xff"), BYTES("v"));
	EXPECT_TRUE(prints("v\n", "get", "r", "t", "\xff"));

	set_types(TXM_AS_TEXT, TXM_AS_PICKLE);
	EXPECT_EQ(0, shell("printf '\\200N.\\n' | txmem put r m k"));
	EXPECT_TRUE(refuses(1, "on the standard input", "put", "r", "m", "k", "v"));
	EXPECT_TRUE(map_has(BYTES("k"), BYTES("\x80N.\n")));
	EXPECT_EQ(0, txmem("put", "-e", "r", "m", "k", "\\x80"));
	EXPECT_TRUE(map_has(BYTES("k"), BYTES("\x80")));
}

TEST_F(cli, bytes_can_still_be_given_and_seen)
{
	const char *const one = "\\x80\\x00\\x00\\x00\\x00\\x00\\x00\\x01";

	set_types(TXM_AS_NUMBER, TXM_AS_NUMBER);
	EXPECT_EQ(0, txmem("put", "-e", "-n", "r", "t", one, "4702111234474983745"));
	EXPECT_TRUE(prints("4702111234474983745\n", "get", "-e", "-n", "r", "t", one));
	EXPECT_TRUE(prints("AAAAAAAA", "get", "--raw", "r", "t", "1"));
	EXPECT_TRUE(prints("\\x80\\x00\\x00\\x00\\x00\\x00\\x00\\x01\tAAAAAAAA\n",
			   "list", "--bytes", "r", "t"));
	EXPECT_EQ(0, txmem("put", "-e", "r", "t", one, "5"));
	EXPECT_TRUE(tree_has(BYTES(ORDERED_ONE), BYTES("5")));
	EXPECT_EQ(0, shell("echo 5 | txmem put --bytes r m 1"));
	EXPECT_TRUE(map_has(BYTES("1"), BYTES("5\n")));
	EXPECT_TRUE(prints("{\"key\":\"1\"}\n", "del", "--bytes", "--json", "r", "m", "1"));
}

TEST_F(cli, what_does_not_fit_its_type_is_shown_as_bytes)
{
	char deep[TXM_MAX_KEY];

	set_types(TXM_AS_TUPLE, TXM_AS_FLOAT);
	tree_put(BYTES("\1\0"), BYTES("stray end"));
	tree_put(BYTES("\4\xbf"), BYTES("short"));
	tree_put(BYTES("\4\xff\xf8\0\0\0\0\0\0\0\0"), BYTES("NaN"));
	tree_put(BYTES("\6\xc3\0"), BYTES("not UTF-8"));
	tree_put(BYTES("\7\1"), BYTES("open"));
	tree_put(BYTES("k"), BYTES(""));
	EXPECT_TRUE(prints("\\x01\\x00\tstray end\n\\x04\\xbf\tshort\n"
			   "\\x04\\xff\\xf8\\x00\\x00\\x00\\x00\\x00\\x00\\x00\\x00\tNaN\n"
			   "\\x06\\xc3\\x00\tnot UTF-8\n\\x07\\x01\topen\nk\t\n",
			   "list", "r", "t"));
	tree_put((struct blob){ memset(deep, 7, sizeof(deep)), sizeof(deep) }, BYTES("deep"));
	EXPECT_TRUE(!txmem("list", "--json", "r", "t") && printed("\\u0007\",\"value\":\"deep\"") &&
		    printed("\"key_hex\":\"04bf\",\"value\":\"short\""));
	set_types(TXM_AS_NUMBER, TXM_AS_NUMBER);
	EXPECT_TRUE(!txmem("list", "r", "t") && printed("\n\\x04\\xbf\tshort\n"));
}

TEST_HARNESS_MAIN
