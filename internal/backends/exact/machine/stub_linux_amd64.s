#include "textflag.h"
#include "go_asm.h"

// Go never runs this code: it is copied over the vDSO of other processes, and has C's calling
// convention. So it must refer to no symbol, and each piece ends with a mark that gives its length.
#define END QUAD $const_endMark

// TICK moves the clocks on by one reading, and leaves the monotonic time in AX and the
// date in R9. Once the host has used up its quantum, it goes to the real call instead.
#define TICK \
	MOVL $const_pageAddress, R8   \
	MOVQ page_monotonic(R8), AX   \
	CMPQ AX, page_limit(R8)       \
	JGE  call                     \
	ADDQ $const_readingTime, AX   \
	MOVQ AX, page_monotonic(R8)   \
	MOVQ page_wall(R8), R9        \
	ADDQ page_wallStep(R8), R9    \
	MOVQ R9, page_wall(R8)

// SPLIT divides AX into seconds there and nanoseconds in DX.
#define SPLIT \
	XORL DX, DX          \
	MOVL $1000000000, CX \
	DIVQ CX

TEXT clockGettime<>(SB), NOSPLIT|NOFRAME, $0
	CMPL DI, $32
	JCC  call
	MOVL $(const_wallClocks+const_monotonicClocks), CX
	BTL  DI, CX
	JCC  call
	TICK
	MOVL $const_wallClocks, CX
	BTL  DI, CX
	CMOVQCS R9, AX
	SPLIT
	MOVQ AX, 0(SI)
	MOVQ DX, 8(SI)
	XORL AX, AX
	RET
call:
	MOVL $228, AX
	SYSCALL
	RET
	END

TEXT gettimeofday<>(SB), NOSPLIT|NOFRAME, $0
	TESTQ DI, DI
	JEQ   call
	TICK
	MOVQ  R9, AX
	SPLIT
	MOVQ  AX, 0(DI)
	MOVL  DX, AX
	XORL  DX, DX
	MOVL  $1000, CX
	DIVL  CX
	MOVQ  AX, 8(DI)
	XORL  AX, AX
	TESTQ SI, SI
	JEQ   done
	MOVQ  AX, 0(SI)           // the obsolete time zone
done:
	RET
call:
	MOVL $96, AX
	SYSCALL
	RET
	END

TEXT time<>(SB), NOSPLIT|NOFRAME, $0
	TICK
	MOVQ  R9, AX
	SPLIT
	TESTQ DI, DI
	JEQ   done
	MOVQ  AX, 0(DI)
done:
	RET
call:
	MOVL $201, AX
	SYSCALL
	RET
	END

TEXT clockGetres<>(SB), NOSPLIT|NOFRAME, $0
	MOVL $229, AX
	SYSCALL
	RET
	END

// Every thread is on the first processor. Allocators ask too often for a call.
TEXT getcpu<>(SB), NOSPLIT|NOFRAME, $0
	XORL  AX, AX
	TESTQ DI, DI
	JEQ   node
	MOVL  AX, 0(DI)
node:
	TESTQ SI, SI
	JEQ   done
	MOVL  AX, 0(SI)
done:
	RET
	END

// missing stands for every other function. For getrandom, callers then make the real call.
TEXT missing<>(SB), NOSPLIT|NOFRAME, $0
	MOVQ $-38, AX             // ENOSYS
	RET
	END

// func stubs() (clockGettime, gettimeofday, time, clockGetres, getcpu, missing *byte)
TEXT ·stubs(SB), NOSPLIT, $0-48
	LEAQ clockGettime<>(SB), AX
	MOVQ AX, clockGettime+0(FP)
	LEAQ gettimeofday<>(SB), AX
	MOVQ AX, gettimeofday+8(FP)
	LEAQ time<>(SB), AX
	MOVQ AX, time+16(FP)
	LEAQ clockGetres<>(SB), AX
	MOVQ AX, clockGetres+24(FP)
	LEAQ getcpu<>(SB), AX
	MOVQ AX, getcpu+32(FP)
	LEAQ missing<>(SB), AX
	MOVQ AX, missing+40(FP)
	RET
