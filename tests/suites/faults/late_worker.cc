// Races in the threads of C++ and GLib, which need the worker to be held up, and exceptions and a crash.
#include <gio/gio.h>
#include <gtest/gtest.h>
#include <poll.h>
#include <spawn.h>
#include <sys/wait.h>

#include <atomic>
#include <condition_variable>
#include <functional>
#include <stdexcept>
#include <thread>

namespace
{

std::mutex lock;
std::condition_variable changed;
bool is_done;
std::atomic<int> finished;

void announce()
{
    std::lock_guard<std::mutex> held(lock);
    is_done = true;
    changed.notify_one();
}

void work()
{
    announce(); // reports too early
    finished++;
}

bool finishes_soon()
{
    const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(100);
    while (finished == 0 && std::chrono::steady_clock::now() < end)
        std::this_thread::sleep_for(std::chrono::milliseconds(1));
    return finished == 1;
}

struct Shape {
    virtual int corners() = 0;
};

Shape *volatile no_shape;

int count_corners(Shape *shape)
{
    return shape->corners(); // crashes
}

} // namespace

TEST(worker, announces)
{
    std::thread worker(work); // starts the worker
    std::unique_lock<std::mutex> held(lock);
    changed.wait(held, [] { return is_done; });
    held.unlock();
    EXPECT_TRUE(finishes_soon());
    worker.join();
}

TEST(worker, throws)
{
    const std::function<void()> fail = [] { throw std::runtime_error("expected"); };
    std::thread([&] { EXPECT_THROW(fail(), std::runtime_error); }).join();
}

TEST(worker, crashes)
{
    count_corners(no_shape);
}

static void save(GTask *task, gpointer, gpointer, GCancellable *)
{
    g_task_return_boolean(task, TRUE);
}

TEST(worker, keeps_its_task)
{
    bool is_saved = false;
    GTask *task = g_task_new(
        nullptr, nullptr, [](GObject *, GAsyncResult *, gpointer flag) { *static_cast<bool *>(flag) = true; },
        &is_saved);
    g_task_set_task_data(task, &finished, [](gpointer) { finished++; });
    g_task_run_in_thread(task, save);
    g_object_unref(task);
    while (!is_saved)
        g_main_context_iteration(nullptr, TRUE);
    EXPECT_TRUE(finishes_soon());
}

TEST(worker, has_time_left)
{
    const auto end = std::chrono::steady_clock::now() + std::chrono::milliseconds(55);
    g_usleep(1000);
    EXPECT_TRUE(std::chrono::steady_clock::now() < end);
}

TEST(worker, hears_from_its_server)
{
    int ends[2];
    ASSERT_EQ(pipe(ends), 0);
    const std::string script = "echo ready >/dev/fd/" + std::to_string(ends[1]);
    const char *words[] = {"sh", "-c", script.c_str(), nullptr};
    pid_t server = 0;
    posix_spawn(&server, "/bin/sh", nullptr, nullptr, const_cast<char **>(words), environ);
    pollfd answer = {ends[0], POLLIN, 0};
    EXPECT_EQ(poll(&answer, 1, 120), 1);
    waitpid(server, nullptr, 0);
}
