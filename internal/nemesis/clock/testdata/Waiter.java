import java.util.Date;
import java.util.concurrent.locks.LockSupport;
import java.util.concurrent.locks.ReentrantLock;

// Waits for 200 ms in each of two ways, and prints the milliseconds that really passed in the shorter.
public class Waiter {
    public static void main(String[] arguments) throws InterruptedException {
        System.out.println("waiting");
        long began = System.nanoTime();
        LockSupport.parkUntil(System.currentTimeMillis() + 201);
        long parked = System.nanoTime();
        ReentrantLock lock = new ReentrantLock();
        lock.lock();
        lock.newCondition().awaitUntil(new Date(System.currentTimeMillis() + 201));
        System.out.println(Math.min(parked - began, System.nanoTime() - parked) / 1_000_000);
    }
}
