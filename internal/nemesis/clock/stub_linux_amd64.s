#include "textflag.h"
#include "go_asm.h"

// Go never runs this code: it is copied into other processes. So it must refer to
// no symbol, and each piece ends with a mark that gives its length.
#define END QUAD $const_endMark

#define BILLION 1000000000
// The clocks that show the date: REALTIME, REALTIME_COARSE, REALTIME_ALARM and TAI.
#define WALL_CLOCKS 0x921

// reader stands in for the vDSO's time functions, with C's calling convention.
// AX says which one, R10 holds the real clock_gettime, and R11 the shared page.
TEXT reader<>(SB), NOSPLIT|NOFRAME, $0
	CMPL AX, $const_callClockGettime
	JNE  wall
	CMPL DI, $32
	JCC  other
	MOVL $WALL_CLOCKS, CX
	BTL  DI, CX
	JCS  wall
other:
	JMP R10

wall:
	// The frame holds a timespec, then the caller's registers.
	SUBQ $56, SP
	MOVQ AX, 16(SP)
	MOVQ DI, 24(SP)
	MOVQ SI, 32(SP)
	MOVQ R11, 40(SP)
	CMPL AX, $const_callClockGettime
	JEQ  read
	XORL DI, DI
read:
	MOVQ  SP, SI
	CALL  R10
	TESTL AX, AX
	JNE   done
	IMUL3Q $BILLION, 0(SP), R8
	ADDQ  8(SP), R8           // R8: the true time
	MOVQ  40(SP), R11

again:
	MOVQ   shared_version(R11), R10
	MOVL   R10, SI
	ANDL   $1, SI
	IMUL3Q $setting__size, SI, SI
	LEAQ   shared_slots(R11)(SI*1), SI
	MOVQ   R8, CX
	SUBQ   setting_start(SI), CX // CX: the time since the setting
	JGE    drift
	XORL   CX, CX
drift:
	MOVQ  setting_drift(SI), AX
	IMULQ CX
	SHRQ  $32, DX, AX
	LEAQ  (R8)(AX*1), R9      // R9: the skewed time
	ADDQ  setting_offset(SI), R9
	MOVQ  setting_period(SI), DI
	TESTQ DI, DI
	JLE   check
	MOVQ  CX, AX
	XORL  DX, DX
	DIVQ  DI
	TESTL $1, AX
	JNE   check
	ADDQ  setting_strobe(SI), R9
check:
	CMPQ R10, shared_version(R11)
	JNE  again

	// No clock reads before 1970.
	XORL    DX, DX
	MOVQ    R9, AX
	TESTQ   AX, AX
	CMOVQLT DX, AX
	MOVL    $BILLION, CX
	DIVQ    CX                // AX: seconds, DX: nanoseconds
	MOVQ    24(SP), DI
	MOVQ    32(SP), SI
	CMPL    16(SP), $const_callGettimeofday
	JEQ     timeval
	JHI     seconds
	MOVQ    AX, 0(SI)
	MOVQ    DX, 8(SI)
	JMP     succeed

timeval:
	TESTQ SI, SI
	JEQ   microseconds
	MOVQ  $0, 0(SI)           // the obsolete time zone
microseconds:
	TESTQ DI, DI
	JEQ   succeed
	MOVQ  AX, 0(DI)
	MOVL  DX, AX
	XORL  DX, DX
	MOVL  $1000, CX
	DIVL  CX
	MOVQ  AX, 8(DI)
succeed:
	XORL AX, AX
	JMP  done

seconds:
	TESTQ DI, DI
	JEQ   done
	MOVQ  AX, 0(DI)
done:
	ADDQ $56, SP
	RET
	END

// mapper runs before a program's first instruction. It maps the file whose name
// is at DI, and traps with the address, or a negative errno, in BX.
TEXT mapper<>(SB), NOSPLIT|NOFRAME, $0
	XORL  SI, SI              // O_RDONLY
	MOVL  $2, AX              // open
	SYSCALL
	MOVQ  AX, BX
	TESTQ AX, AX
	JLT   trap
	MOVQ  AX, R8
	XORL  DI, DI
	MOVL  $const_pageBytes, SI
	MOVL  $1, DX              // PROT_READ
	MOVL  $1, R10             // MAP_SHARED
	XORL  R9, R9
	MOVL  $9, AX              // mmap
	SYSCALL
	MOVQ  AX, BX
	MOVQ  R8, DI
	MOVL  $3, AX              // close
	SYSCALL
trap:
	BYTE $0xCC
	END

// func stubs() (reader, mapper *byte)
TEXT ·stubs(SB), NOSPLIT, $0-16
	LEAQ reader<>(SB), AX
	MOVQ AX, reader+0(FP)
	LEAQ mapper<>(SB), AX
	MOVQ AX, mapper+8(FP)
	RET
