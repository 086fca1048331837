// A bar between panes, to drag or to move with the arrow keys.

const [LEAST, MOST, STEP] = [15, 85, 5];
const DIRECTIONS: Record<string, number> = { ArrowLeft: -1, ArrowUp: -1, ArrowRight: 1, ArrowDown: 1 };

/** The bar's place, as a percentage of `area`, goes in a style property that is named after it. */
export function makeSplitter(bar: HTMLElement, area: HTMLElement): void {
  const moveTo = (percent: number) => {
    bar.ariaValueNow = Math.min(Math.max(percent, LEAST), MOST).toFixed(1);
    area.style.setProperty(`--${bar.id}`, `${bar.ariaValueNow}%`);
  };
  bar.onpointerdown = (event) => {
    event.preventDefault();
    bar.setPointerCapture(event.pointerId);
  };
  bar.onpointermove = ({ pointerId, clientX, clientY }) => {
    if (!bar.hasPointerCapture(pointerId)) return;
    const { left, top, width, height } = area.getBoundingClientRect();
    moveTo(100 * (bar.ariaOrientation === "vertical" ? (clientX - left) / width : (clientY - top) / height));
  };
  bar.onkeydown = ({ key }) => moveTo(Number(bar.ariaValueNow) + STEP * (DIRECTIONS[key] ?? 0));
  moveTo(Number(bar.ariaValueNow));
}
