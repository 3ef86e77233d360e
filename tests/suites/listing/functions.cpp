/* C++ definitions, some of them far from their declarations. */
namespace outer
{
namespace inner
{
int in_namespace(int value);
}

struct Fixture {
    static int member(int value);
    static int in_class(int value) /* defines in_class */
    {
        return value + 2;
    }
};
} // namespace outer

namespace
{
int anonymous(int value) /* defines anonymous */
{
    return value * 5;
}
} // namespace

int outer::inner::in_namespace(int value) /* defines in_namespace */
{
    return value - 3;
}

int outer::Fixture::member(int value) /* defines member */
{
    return value ^ 9;
}

int main(int argc, char **) /* defines main */
{
    struct Local {
        static int in_local_class(int value) /* defines in_local_class */
        {
            return value | 64;
        }
    };
    static int (*volatile functions[])(int) = {outer::inner::in_namespace, outer::Fixture::member,
                                               outer::Fixture::in_class, anonymous, Local::in_local_class};
    return functions[argc](argc);
}
